"""The sampling of a factor model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from svjax.core.joint.draws import JointDraws
from svjax.core.joint.run import JointRun, Size
from svjax.core.settings import Defaults
from svjax.models.factor.alignment import aligned
from svjax.models.factor.draws import FactorDraws
from svjax.models.factor.modes import shortfalls
from svjax.models.factor.posterior import FactorPosterior
from svjax.models.factor.priors import FactorPriors
from svjax.models.factor.sampler.adapter import WARMUP, dispersed_state, factor_sampler, restarted
from svjax.runtime.chains import Chains
from svjax.runtime.protocol import Sampler

# A default run that fails goes on from where it is, unless a draw has more values than this, which takes too long.
_MOST_RESTARTS, _RESTART_VALUES = 2, 100_000
_R_HAT_OF_MODES = 1.2


class FactorRun(JointRun):
    """A factor model's run."""

    methods: ClassVar = {"transport": Defaults(500, WARMUP, 3), "numpyro": Defaults(1000, 1000, 1)}
    priors_type, draws_type, result_type = FactorPriors, FactorDraws, FactorPosterior
    remedy = "Raise draws and warmup, try another number of factors, or drop a series that nearly repeats another."

    def _size(self) -> Size:
        (length, series), model = self.panel.y.shape, self.panel.model
        of_a_term = len(model.component.parameters) + model.constant + model.leverage + 2  # The last and the mean h.
        return Size(length, series + 2 * model.factors, series * model.factors + (series + model.factors) * of_a_term)

    def _sampler(self, warmup: int) -> tuple[Sampler[Any], Callable[[np.ndarray], Any]]:
        panel, names = self.panel, list(map(str, self.panel.names))
        if 2 * panel.model.factors > len(names) - 1:
            self.notes = (
                f"With more than (m - 1) / 2 factors for m = {len(names)} series, only the covariance is identified, "
                "and not the loadings or the shares explained.",
            )
        if self.method == "numpyro":
            from svjax.models.factor.reference import reference_sampler

            sampler = reference_sampler(panel.values, panel.model, self.priors, warmup, names)
        else:
            sampler = factor_sampler(panel.values, panel.model, self.priors, warmup, names, panel.room)
        return sampler, partial(dispersed_state, sampler)

    def _may_restart(self) -> bool:
        settings = self.settings
        is_default = self.method == "transport" and settings.draws is None and settings.warmup is None
        return is_default and bool(self.chains.progress.states[0].restarts < _MOST_RESTARTS)

    def _restart(self, states: list[Any], note: str) -> None:
        chains, starts = self.chains, map(restarted, states)
        self.chains = Chains(chains.sampler, lambda _: next(starts), replace(chains.plan, doublings=0))
        self.notes, self.finished, self._mixing = (*self.notes, note), False, None

    def _leave_minor_modes(self) -> bool:
        """Start again if some chains' factors are clearly worse than another's, and say whether that was done."""
        if not (self._may_restart() and (self.mixing().r_hat > _R_HAT_OF_MODES).any()):
            return False
        gaps, states = shortfalls(self.chains), self.chains.progress.states
        if not (worse := gaps > 0).any():
            return False
        note = (
            f"The posterior has several modes. {worse.sum()} of the {len(gaps)} chains settled where the "
            f"log-likelihood is lower by about {np.median(gaps[worse]):,.0f}, and began again from the best one. "
            "More chains might find a still better mode."
        )
        best = states[int(np.nanargmin(gaps))]
        self._restart([best if is_worse else state for is_worse, state in zip(worse, states, strict=True)], note)
        return True

    def decide(self) -> None:
        """A chain may take thousands of sweeps to leave a minor mode, and its early draws then spoil all later ones."""
        chains, size = self.chains, self._size()
        if chains.progress.sweeps == chains.plan.sweeps and self._leave_minor_modes():
            return
        super().decide()
        is_affordable = size.length * size.width <= _RESTART_VALUES
        if self.finished and is_affordable and self._may_restart() and self.wants_more():
            note = f"The chains disagreed after {chains.drawn:,} draws each, so those became warm-up."
            self._restart(chains.progress.states, note)

    def _for_display(self, fitted: JointDraws) -> JointDraws:
        assert isinstance(fitted, FactorDraws)
        return aligned(fitted)
