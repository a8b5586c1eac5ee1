"""The sampling run of a vector autoregression."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from svjax.core.run import DrawSize, PosteriorRun, Start
from svjax.core.settings import RunLength
from svjax.data.panel import Panel
from svjax.errors import Caveat, ConvergenceWarning, DataWarning
from svjax.messages import Message, Option
from svjax.models.var.alignment import aligned
from svjax.models.var.draws import VARDraws
from svjax.models.var.posterior import VARPosterior
from svjax.models.var.priors import VARPriors
from svjax.models.var.sampler.adapter import VARAdapter, continued_state
from svjax.models.var.sampler.coefficients import MOST_TOGETHER
from svjax.models.var.sampler.inputs import build_inputs
from svjax.models.var.sampler.sampler import WARMUP, VARSampler
from svjax.models.var.space import QUARTERS, VARSpace, build_var_space
from svjax.runtime.protocol import Arrays, Sampler
from svjax.runtime.starts import scattered_state

# Tables are padded to a multiple of this many dates, so that similar ones share a compiled program.
_LENGTH_STEP = 8
_MOST_FAILED_SHARE = 0.01
# A shock whose variance comes within this factor of its floor has all but vanished.
_NEAR_FLOOR = 100
# A large VAR's draws take much memory and are strongly autocorrelated, so its run is thinned.
_LARGE_RUN = RunLength(draws=500, warmup=500, doublings=3, thin=6)


def _rows_a_year(panel: Panel) -> float:
    return QUARTERS if panel.time.dates is None else max(round(panel.time.annual_factor(True) ** 2), 1)


class VARRun(PosteriorRun):
    """The `PosteriorRun` of a `VAR`."""

    dataset: Panel
    methods: ClassVar = {
        "gibbs": RunLength(draws=1000, warmup=WARMUP, doublings=4),
        "numpyro": RunLength(draws=1000, warmup=1000, doublings=1),
    }
    short_warmups: ClassVar = {"gibbs": 80}
    priors_type = VARPriors
    draws_type = VARDraws
    posterior_type = VARPosterior

    @property
    def remedy(self) -> Message:
        longer = Message("Raise ", Option("draws"), " or ", Option("thin"))
        if self.dataset.model.outliers:
            return Message(longer, ", or use fewer lags.")
        return Message(longer, ", use fewer lags, or allow for extreme dates with ", Option("outliers", True), ".")

    @property
    def _x(self) -> np.ndarray | None:
        """The regressors [T, K] of the dates that are fitted."""
        panel = self.dataset
        return None if panel.x is None else panel.x.to_numpy()[panel.model.lags :]

    @property
    def _equation_size(self) -> int:
        """The number of coefficients in one equation."""
        model = self.dataset.model
        return model.lags * len(self.dataset.names) + model.constant + len(self.dataset.regressor_names[0])

    @cached_property
    def _space(self) -> VARSpace:
        """The priors, worked out for this table."""
        panel, names = self.dataset, list(map(str, self.dataset.names))
        return build_var_space(panel.model, self.priors, panel.values, self._x, names, _rows_a_year(panel))

    def _default_length(self) -> RunLength:
        is_large = self.method == "gibbs" and self._equation_size * len(self.dataset.names) > MOST_TOGETHER
        return _LARGE_RUN if is_large else super()._default_length()

    def _draw_size(self) -> DrawSize:
        model = self.dataset.model
        rows, series = self.dataset.y.shape
        # Beside its equation and its row of B, each series records its last values, and its last and mean h.
        numbers_of_a_series = self._equation_size + series + model.lags + len(model.component.parameters) + 2
        return DrawSize(rows - model.lags, series + model.outliers, series * numbers_of_a_series + 4)

    def _sampler(self, warmup: int) -> tuple[Sampler[Any], Start]:
        panel, model = self.dataset, self.dataset.model
        length = len(panel.y) - model.lags
        if self.method == "numpyro":
            from svjax.models.var.reference import reference_sampler

            pair: object = reference_sampler(model, self._space, panel.values, self._x, warmup)
        else:
            padded_length = max(length, panel.padded_length - model.lags)
            padding = padded_length - length + -padded_length % _LENGTH_STEP
            pair = VARSampler(build_inputs(model, self._space, panel.values, self._x, warmup, float, padding), model)
        sampler = VARAdapter(pair, np.int32(length))
        return sampler, partial(scattered_state, sampler)

    def _continued_start(self, sampler: Any, start: Start, draw: Callable[[int], Arrays], words: np.ndarray) -> Any:
        state = start(words)
        return continued_state(sampler, state, draw(state.h.shape[1]))

    def _parameters(self) -> tuple[str, ...]:
        model = self.dataset.model
        is_used = {"lags": True, "constant": model.constant, "slopes": self.dataset.x is not None, "impact": True}
        return *(name for name in is_used if is_used[name]), *model.shock_parameters, *self._space.scalars

    def _doubts(self, fitted: VARDraws) -> list[Caveat]:
        found = []
        failed = np.mean(fitted.stats.get("failed", 0))
        if failed > _MOST_FAILED_SHARE:
            message = (
                f"Rounding made {failed:.0%} of the sweeps fail. Use fewer lags, tighter priors, or growth rates in "
                "place of levels, and drop any series or regressor that nearly repeats others."
            )
            found.append(Caveat(ConvergenceWarning, message))
        lowest = np.min(fitted.kept("h").min(axis=-1) - np.log(self._space.floor), axis=-1)
        if np.median(lowest) < np.log(_NEAR_FLOOR):
            message = (
                "A shock all but vanishes on some dates, as when a rate stays exactly flat for years. Forecasts from "
                "such dates are too narrow, and from others far too wide. Mark those values as missing, or use a "
                "series that moves, such as a shadow rate or a longer one."
            )
            found.append(Caveat(DataWarning, message))
        return found

    def _for_display(self, fitted: VARDraws) -> VARDraws:
        return aligned(fitted) if self.dataset.model.impact == "free" else fitted
