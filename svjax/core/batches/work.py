"""The work on a batch's series, wherever it runs. Everything here can be pickled."""

from collections.abc import Callable, Sequence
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
from svjax.runtime.lanes import Pending, call_together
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


def _or_failure(step: Callable[[Any], Any], argument: Any) -> Any:
    """Take a step of one series' work, and return any error as its outcome. One bad series mustn't stop the rest."""
    try:
        return step(argument)
    except Exception as error:
        return failure(error)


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

    @property
    def samples(self) -> bool:
        """Whether the series are sampled, and not fitted by maximum likelihood."""
        return isinstance(self.options, Settings)

    def _begin(self, item: Item) -> Fit | PosteriorRun | Pending:
        """Return a series' estimate, or its run ready to advance. In a batch, either may still wait for its search."""
        seed = int(seed_words(self.seed, int(name_digest(item.name), 16))[0])
        dataset, about_data = self.family.checked_data(item.y, self.model, item.x, item.w, self.zeros)
        dataset = replace(dataset, readings=() if item.reading is None else (item.reading,))
        caveats = [*item.caveats, *about_data]
        if isinstance(self.options, Settings):
            begin = self.family.run.in_batch if self.vectorised else self.family.run
            return begin(dataset, caveats, replace(self.options, seed=seed))
        likelihood = self.family.require_likelihood()
        estimate = likelihood.request if self.vectorised and likelihood.request else likelihood.estimate
        return estimate(dataset, caveats, seed=seed, **self.options)

    def _end(self, found: Fit | PosteriorRun | Outcome) -> Outcome:
        """Return the outcome of a series whose work is done."""
        if isinstance(found, Outcome):
            return found
        return self._outcome(found.posterior() if isinstance(found, PosteriorRun) else found)

    def __call__(self, items: list[Item]) -> list[Outcome]:
        with precision(), one_blas_thread():
            found = [_or_failure(self._begin, item) for item in items]
            pending = {place: work for place, work in enumerate(found) if isinstance(work, Pending)}
            searched = call_together([work.call for work in pending.values()])
            for (place, work), result in zip(pending.items(), searched, strict=True):
                found[place] = _or_failure(work.finish, result)
            complete_together([run for run in found if isinstance(run, PosteriorRun)], self.vectorised)
        return [_or_failure(self._end, each) for each in found]
