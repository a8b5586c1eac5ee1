"""Fit the windows of a backtest over a table, one after another."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from svjax.core.joint.posterior import JointPosterior
from svjax.core.joint.run import JointRun
from svjax.core.settings import Settings
from svjax.data.checks import FEWEST_OBSERVATIONS
from svjax.data.panel import Panel
from svjax.errors import Caveat, InputError, announce, require_count, require_options
from svjax.models.univariate.backtest import FEWEST_EFFECTIVE, doubtful_fits, first_position
from svjax.runtime.progress import Count
from svjax.runtime.seeds import seed_words

# A forecast needs the parameters only roughly.
_SHORT_RUN: dict[str, Any] = {"draws": 250, "chains": 1}


class Window(NamedTuple):
    """A fit to the rows before `origin`, its panel with the rows up to the next fit, and a seed of its own."""

    origin: int
    posterior: JointPosterior
    later: Panel
    seed: int


@dataclass
class JointWindows:
    """The windows of one backtest, with the arguments of `backtest`.

    Attributes:
        prepare: Checks one window's y and x.
        faults: The first reason to doubt each window that has one, by its origin.
    """

    whole: Panel
    prepare: Callable[[Any, Any], tuple[Panel, list[Caveat]]]
    run: type[JointRun]
    first: object
    window: int | None
    refit: int
    method: str | None
    seed: int
    options: dict[str, Any]
    faults: dict[int, str] = field(default_factory=dict)
    _data_caveats: list[Caveat] = field(default_factory=list)

    @property
    def origins(self) -> range:
        """The position of the first date after each fit."""
        window = None if self.window is None else require_count("window", self.window, FEWEST_OBSERVATIONS)
        first = first_position(self.whole.time, self.first, window)
        return range(first, len(self.whole.y), require_count("refit", self.refit))

    def _past(self, origin: int) -> Panel:
        try:
            past, caveats = self.prepare(*self.whole.between(origin - (self.window or origin), origin))
        except InputError as error:
            raise InputError(f"In the window before {self.whole.time.name(origin)}: {error}") from None
        announce([] if self._data_caveats else caveats)
        self._data_caveats = self._data_caveats or caveats
        # Every window is padded to one length, so that all share their compiled programs.
        return replace(past, room=self.window or self.origins[-1])

    def fits(self, count: Count) -> Iterator[Window]:
        """Each window in turn. Call it inside `computing`, whose count it advances."""
        require_options(self.options, Settings, "a sampler")
        settings = Settings(method=self.method, seed=self.seed, **_SHORT_RUN | self.options)
        count.total = len(self.origins)
        for origin in self.origins:
            run = self.run(past := self._past(origin), [], settings)
            run.complete(Count())
            if not run.finished:
                raise KeyboardInterrupt
            if not np.median(run.mixing().ess) >= FEWEST_EFFECTIVE:
                self.faults[origin] = f"before {self.whole.time.name(origin)}: The chain mixes slowly. Raise draws."
            later = past.extended(*self.whole.between(origin, origin + self.refit), labelled=True)
            yield Window(origin, run.posterior(), later, int(seed_words(self.seed, origin)[0]))
            count.done += 1

    def verdict(self) -> tuple[bool, list[str]]:
        """Whether no fit is doubtful, and the text of all the warnings. Those about the fits are raised now."""
        announce(doubts := doubtful_fits(list(self.faults.values()), len(self.origins)))
        return not doubts, [caveat.message for caveat in self._data_caveats + doubts]
