"""The sampling run of a factor model, which restarts any chains that have settled in a minor mode."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from svjax.core.run import DrawSize, PosteriorRun, Start
from svjax.core.settings import RunLength
from svjax.data.panel import Panel
from svjax.messages import Message, Option
from svjax.models.factor.alignment import aligned
from svjax.models.factor.draws import FactorDraws
from svjax.models.factor.model import FactorParams
from svjax.models.factor.modes import shortfalls
from svjax.models.factor.posterior import FactorPosterior
from svjax.models.factor.priors import FactorPriors
from svjax.models.factor.sampler.adapter import (
    continued_state,
    dispersed_state,
    factor_sampler,
    padded_length,
    recalling,
    restarted,
)
from svjax.models.factor.sampler.sampler import WARMUP
from svjax.runtime.chains import Chains
from svjax.runtime.protocol import Arrays, Sampler

_MOST_RESTARTS = 2
# A default run that hasn't converged restarts from where it is, unless the paths of one draw hold more values than
# this. Restarting such a large model would take too long.
_MOST_RESTART_VALUES = 100_000
# Above this R-hat, the chains may be in different modes.
_R_HAT_OF_MODES = 1.2


class FactorRun(PosteriorRun):
    """The `PosteriorRun` of a `FactorModel`."""

    dataset: Panel
    methods: ClassVar = {
        "transport": RunLength(draws=500, warmup=WARMUP, doublings=3),
        "numpyro": RunLength(draws=1000, warmup=1000, doublings=1),
    }
    short_warmups: ClassVar = {"transport": 100}
    priors_type = FactorPriors
    draws_type = FactorDraws
    posterior_type = FactorPosterior
    remedy = Message(
        *("Raise ", Option("draws"), " and ", Option("warmup")),
        ", try another number of factors, or drop a series that nearly repeats another.",
    )

    def _draw_size(self) -> DrawSize:
        model = self.dataset.model
        length, series = self.dataset.y.shape
        # Beside its parameters, each term records its last and its mean log variance.
        numbers_of_a_term = len(model.component.parameters) + model.constant + model.leverage + 2
        numbers = series * model.factors + (series + model.factors) * numbers_of_a_term
        return DrawSize(length, series + 2 * model.factors, numbers)

    def _sampler(self, warmup: int) -> tuple[Sampler[Any], Start]:
        panel, names = self.dataset, list(map(str, self.dataset.names))
        if 2 * panel.model.factors > len(names) - 1:
            self.notes = (
                f"With more than (m - 1) / 2 factors for m = {len(names)} series, only the covariance is identified, "
                "and not the loadings or the shares explained.",
            )
        if self.method == "numpyro":
            from svjax.models.factor.reference import reference_sampler

            sampler = reference_sampler(panel.values, panel.model, self.priors, warmup, names)
        else:
            sampler = factor_sampler(panel.values, panel.model, self.priors, warmup, names, panel.padded_length)
        return sampler, partial(dispersed_state, sampler)

    def _continued_start(self, sampler: Any, start: Start, draw: Callable[[int], Arrays], words: np.ndarray) -> Any:
        last = draw(padded_length(sampler))
        params = FactorParams(**{name: last[name] for name in self.dataset.model.parameters})
        return continued_state(sampler, params, last["h"], last["g"])

    def _recalling(self, state: Any, draws: Arrays) -> Any:
        return recalling(self.chains.sampler, state, FactorParams(**draws))

    def _may_restart(self) -> bool:
        settings = self.settings
        is_default = self.method == "transport" and settings.draws is None and settings.warmup is None
        return is_default and bool(self.chains.progress.states[0].restarts < _MOST_RESTARTS)

    def _restart(self, states: list[Any], note: str) -> None:
        """Warm the chains up again from these states, and discard their draws so far."""
        starts = map(restarted, states)
        self._use_chains(
            Chains(self.chains.sampler, lambda _: next(starts), replace(self.chains.plan, doublings=0, pause=None))
        )
        self.continuation = None  # The earlier draws may be those of another mode.
        self.notes = (*self.notes, note)
        self.finished = False

    def _leave_minor_modes(self) -> bool:
        """Restart the chains that are in a clearly worse mode from the best chain, and return whether any were."""
        if not (self._may_restart() and (self.mixing().r_hat > _R_HAT_OF_MODES).any()):
            return False
        gaps = shortfalls(self.chains)
        worse = gaps > 0
        if not worse.any():
            return False
        note = (
            f"The posterior has several modes. {worse.sum()} of the {len(gaps)} chains settled where the "
            f"log-likelihood is lower by about {np.median(gaps[worse]):,.0f}, and began again from the best one. "
            "More chains might find a still better mode."
        )
        states = self.chains.progress.states
        best = states[int(np.nanargmin(gaps))]
        self._restart([best if is_worse else state for is_worse, state in zip(worse, states, strict=True)], note)
        return True

    def decide(self) -> None:
        # A chain may take thousands of sweeps to leave a minor mode, and its early draws then spoil all later ones.
        chains, size = self.chains, self._draw_size()
        if chains.progress.sweeps == chains.plan.sweeps and self._leave_minor_modes():
            return
        super().decide()
        is_affordable = size.length * size.paths <= _MOST_RESTART_VALUES
        if self.finished and is_affordable and self._may_restart() and self.wants_more():
            note = f"The chains disagreed after {chains.drawn:,} draws each, so those became warm-up."
            self._restart(chains.progress.states, note)

    def _for_display(self, fitted: FactorDraws) -> FactorDraws:
        return aligned(fitted)
