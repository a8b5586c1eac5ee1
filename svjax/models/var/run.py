"""The sampling of a vector autoregression."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from svjax.core.joint.draws import JointDraws
from svjax.core.joint.run import JointRun, Size
from svjax.core.settings import Defaults
from svjax.data.panel import Panel
from svjax.errors import Caveat, ConvergenceWarning, DataWarning
from svjax.models.univariate.sampler.adapter import scattered_state
from svjax.models.var.alignment import aligned
from svjax.models.var.draws import VARDraws
from svjax.models.var.posterior import VARPosterior
from svjax.models.var.priors import VARPriors
from svjax.models.var.sampler.adapter import VARAdapter
from svjax.models.var.sampler.coefficients import MOST_TOGETHER
from svjax.models.var.sampler.inputs import build_inputs
from svjax.models.var.sampler.sampler import WARMUP, VARSampler
from svjax.models.var.space import QUARTERS, VARSpace, build_var_space
from svjax.runtime.protocol import Sampler

_LENGTH_STEP, _MOST_FAILED, _NEAR_FLOOR = 8, 0.01, 100
# A large VAR's draws are large and follow each other closely, so it keeps only some.
_LARGE = Defaults(500, 500, 3, 6)


def _periods(panel: Panel) -> float:
    """The number of rows in a year."""
    return QUARTERS if panel.time.dates is None else max(round(panel.time.annual_factor(True) ** 2), 1)


class VARRun(JointRun):
    """A VAR's run."""

    methods: ClassVar = {"gibbs": Defaults(1000, WARMUP, 4), "numpyro": Defaults(1000, 1000, 1)}
    priors_type, draws_type, result_type = VARPriors, VARDraws, VARPosterior
    remedy = "Raise draws or thin, use fewer lags, or allow for extreme dates with outliers=True."

    @property
    def _width(self) -> int:
        """The number of coefficients in an equation."""
        panel, model = self.panel, self.panel.model
        return model.lags * len(panel.names) + model.constant + (0 if panel.x is None else panel.x.shape[1])

    def _defaults(self, method: str) -> Defaults:
        is_large = method == "gibbs" and self._width * len(self.panel.names) > MOST_TOGETHER
        return _LARGE if is_large else self.methods[method]

    def _size(self) -> Size:
        (rows, series), model = self.panel.y.shape, self.panel.model
        of_a_series = (
            self._width + series + model.lags + len(model.component.parameters) + 2
        )  # The last and the mean h.
        return Size(rows - model.lags, series + model.outliers, series * of_a_series + 4)

    def _sampler(self, warmup: int) -> tuple[Sampler[Any], Callable[[np.ndarray], Any]]:
        panel, model = self.panel, self.panel.model
        x = None if panel.x is None else panel.x.to_numpy()[model.lags :]
        space = build_var_space(model, self.priors, panel.values, x, list(map(str, panel.names)), _periods(panel))
        self._space: VARSpace = space
        length = len(panel.y) - model.lags
        if self.method == "numpyro":
            from svjax.models.var.reference import reference_sampler

            pair: object = reference_sampler(model, space, panel.values, x, warmup)
        else:
            room = max(length, panel.room - model.lags)
            inputs = build_inputs(model, space, panel.values, x, warmup, float, room - length + -room % _LENGTH_STEP)
            pair = VARSampler(inputs, model)
        sampler = VARAdapter(pair, np.int32(length))
        return sampler, partial(scattered_state, sampler)

    def _parameters(self) -> tuple[str, ...]:
        model = self.panel.model
        means = "lags", *["constant"] * model.constant, *["slopes"] * (self.panel.x is not None)
        return *means, "impact", *model.shock_parameters, *self._space.scalars

    def _doubts(self, fitted: JointDraws) -> list[Caveat]:
        found = []
        if (failed := np.mean(fitted.stats.get("failed", 0))) > _MOST_FAILED:
            message = (
                f"Rounding made {failed:.0%} of the sweeps fail. Use fewer lags, tighter priors, or growth rates in "
                "place of levels, and drop any series or regressor that nearly repeats others."
            )
            found.append(Caveat(ConvergenceWarning, message))
        lowest = np.min(fitted.kept("h").min(axis=-1) - np.log(self._space.floor), axis=-1)
        if np.median(lowest) < np.log(_NEAR_FLOOR):
            message = (
                "A shock all but vanishes on some dates, as when a rate stays exactly flat for years. Forecasts from "
                "such dates are too narrow. Use a series that moves, such as a shadow rate or a longer one."
            )
            found.append(Caveat(DataWarning, message))
        return found

    def _for_display(self, fitted: JointDraws) -> JointDraws:
        assert isinstance(fitted, VARDraws)
        return aligned(fitted) if self.panel.model.impact == "free" else fitted
