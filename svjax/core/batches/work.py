"""The work on a batch's series, wherever it runs. Everything here can be pickled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from svjax.core.family import Family
from svjax.core.fit import Fit
from svjax.core.run import PosteriorRun
from svjax.core.settings import Settings
from svjax.core.storage.folders import SummaryRows, name_digest
from svjax.errors import Caveat, InputError, message_of
from svjax.io.returns import Reading
from svjax.messages import Message
from svjax.runtime.backend import precision
from svjax.runtime.blas import one_blas_thread
from svjax.runtime.run import complete_together
from svjax.runtime.seeds import seed_words
from svjax.volatility.base import ModelSpec

_FACTS = ("converged", "method", "n_obs", "loglik", "aic", "bic")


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
    result: Fit | None = None

    @property
    def failed(self) -> bool:
        return self.rows[0]["status"] == "failed"


def failure(error: BaseException) -> Outcome:
    """Return the outcome of a series whose fit raised this error."""
    message = message_of(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Outcome([{"status": "failed", "converged": False, "message": message}])


@dataclass(frozen=True)
class Work:
    """Fits a group of series: by sampling if `options` are `Settings`, and else by maximum likelihood."""

    family: Family
    model: ModelSpec
    options: Settings | dict[str, Any]
    seed: int
    zeros: str
    vectorised: bool = False
    returns_results: bool = False

    def _outcome(self, result: Fit) -> Outcome:
        found = result.to_dict()
        status = "not converged" if not result.converged else "warning" if result.warnings else "ok"
        facts: dict[str, Any] = {name: found[name] for name in _FACTS if name in found}
        facts |= {"seed": result.seed, "message": Message(" ").join([*result.warnings, *result.notes])}
        rows = [{"status": status, "parameter": name, **row, **facts} for name, row in found["params"].items()]
        return Outcome(rows, result if self.returns_results else None)

    def _begin(self, item: Item) -> Outcome | PosteriorRun:
        """Return a series' run, ready to advance, or under maximum likelihood its outcome at once."""
        seed = int(seed_words(self.seed, int(name_digest(item.name), 16))[0])
        dataset, about_data = self.family.checked_data(item.y, self.model, item.x, item.w, self.zeros)
        dataset = replace(dataset, readings=() if item.reading is None else (item.reading,))
        caveats = [*item.caveats, *about_data]
        if isinstance(self.options, Settings):
            return self.family.run(dataset, caveats, replace(self.options, seed=seed))
        return self._outcome(self.family.require_likelihood().estimate(dataset, caveats, seed=seed, **self.options))

    def __call__(self, items: list[Item]) -> list[Outcome]:
        found: list[Outcome | PosteriorRun] = []
        with precision(), one_blas_thread():
            for item in items:
                try:
                    found.append(self._begin(item))
                except Exception as error:  # One bad series mustn't stop the rest.
                    found.append(failure(error))
            complete_together([run for run in found if isinstance(run, PosteriorRun)], self.vectorised)
        return [self._outcome(run.posterior()) if isinstance(run, PosteriorRun) else run for run in found]
