"""The sampling of a factor model."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from svjax.inference.joint_run import JointRun, Size
from svjax.inference.settings import Defaults
from svjax.model.factor_priors import FactorPriors
from svjax.prediction.factor_alignment import aligned
from svjax.prediction.factor_draws import FactorDraws
from svjax.prediction.joint_draws import JointDraws
from svjax.results.factor_posterior import FactorPosterior
from svjax.runtime.protocol import Sampler
from svjax.samplers._factor.adapter import WARMUP, dispersed_state, factor_sampler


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
            from svjax.samplers._factor.reference import reference_sampler

            sampler = reference_sampler(panel.values, panel.model, self.priors, warmup, names)
        else:
            sampler = factor_sampler(panel.values, panel.model, self.priors, warmup, names, panel.room)
        return sampler, partial(dispersed_state, sampler)

    def _for_display(self, fitted: JointDraws) -> JointDraws:
        assert isinstance(fitted, FactorDraws)
        return aligned(fitted)
