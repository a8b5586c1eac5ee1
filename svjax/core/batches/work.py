"""The work on a batch's series, wherever it runs. Everything here can be pickled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from svjax.core.settings import Settings
from svjax.core.storage.folders import SummaryRows, name_digest
from svjax.data.checks import prepare
from svjax.errors import Caveat, InputError
from svjax.io.returns import Reading
from svjax.models.univariate.maximum_likelihood import estimate
from svjax.models.univariate.result import Result
from svjax.models.univariate.run import SamplingRun
from svjax.runtime.backend import precision
from svjax.runtime.blas import one_blas_thread
from svjax.runtime.run import complete_together
from svjax.runtime.seeds import seed_words
from svjax.volatility import Model


class Item(NamedTuple):
    """One series, without the missing values at its ends. A command adds how it was read, and any warnings."""

    name: object
    y: pd.Series
    x: pd.DataFrame | None
    w: pd.DataFrame | None
    reading: Reading | None = None
    caveats: Sequence[Caveat] = ()


class Outcome(NamedTuple):
    """A series' rows of the summary, and its result if that is to be saved."""

    rows: SummaryRows
    result: Result | None = None

    @property
    def failed(self) -> bool:
        return self.rows[0]["status"] == "failed"


def failure(error: BaseException) -> Outcome:
    """The outcome of a series that raised."""
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Outcome([{"status": "failed", "converged": False, "message": message}])


@dataclass(frozen=True)
class Work:
    """Fits a group of series: by sampling if `options` are `Settings`, and else by maximum likelihood."""

    model: Model
    options: Settings | dict[str, Any]
    seed: int
    zeros: str
    vectorised: bool = False
    returns_results: bool = False

    def _outcome(self, result: Result) -> Outcome:
        found = result.to_dict()
        status = "not converged" if not result.converged else "warning" if result.warnings else "ok"
        facts: dict[str, Any] = {
            name: found[name] for name in ("converged", "method", "n_obs", "loglik", "aic", "bic") if name in found
        }
        facts |= {"seed": result.seed, "message": " ".join([*result.warnings, *result.notes])}
        rows = [{"status": status, "parameter": name, **row, **facts} for name, row in found["params"].items()]
        return Outcome(rows, result if self.returns_results else None)

    def _begin(self, item: Item) -> Outcome | SamplingRun:
        seed = int(seed_words(self.seed, int(name_digest(item.name), 16))[0])
        observations, caveats = prepare(item.y, self.model, item.x, self.zeros, volatility_x=item.w)
        prepared = replace(observations, reading=item.reading), [*item.caveats, *caveats]
        if isinstance(self.options, Settings):
            return SamplingRun(*prepared, replace(self.options, seed=seed))
        return self._outcome(estimate(*prepared, seed=seed, **self.options))

    def __call__(self, items: list[Item]) -> list[Outcome]:
        found: list[Outcome | SamplingRun] = []
        with precision(), one_blas_thread():
            for item in items:
                try:
                    found.append(self._begin(item))
                except Exception as error:  # One bad series mustn't stop the rest.
                    found.append(failure(error))
            complete_together([run for run in found if isinstance(run, SamplingRun)], self.vectorised)
        return [self._outcome(run.posterior()) if isinstance(run, SamplingRun) else run for run in found]
