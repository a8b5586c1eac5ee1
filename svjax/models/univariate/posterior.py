"""The result of sampling."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from svjax.core.bands import Spread
from svjax.core.display import plots
from svjax.core.display.report import describe_chains
from svjax.core.fit import describe_run, summarise_draws
from svjax.core.laws import band
from svjax.core.storage.inference_data import for_arviz, posterior_groups
from svjax.data.containers import Numbers
from svjax.errors import Caveat, ConvergenceWarning, DataWarning, announce
from svjax.models.univariate.draws import PosteriorDraws, Sampled
from svjax.models.univariate.evidence import log_evidence
from svjax.models.univariate.replication import replicate
from svjax.models.univariate.result import Result
from svjax.models.univariate.updating import carry
from svjax.runtime import diagnostics
from svjax.runtime.backend import computing
from svjax.runtime.progress import waiting
from svjax.volatility import Priors
from svjax.volatility.joint_normal import JointNormal
from svjax.volatility.observation import absent
from svjax.volatility.priors import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_SURVIVORS, _LARGEST_EVIDENCE_ERROR = 100, 0.25


class Evidence(float):
    """The log evidence, as a number that also has its Monte Carlo standard `error`."""

    error: float

    def __new__(cls, value: float, error: float = 0.0) -> Self:
        number = super().__new__(cls, value)
        number.error = error
        return number

    def __repr__(self) -> str:
        return f"{self:.3f} +/- {self.error:.3f}"


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from the posterior of a stochastic volatility model.

    Attributes:
        notes: What svjax decided along the way, such as falling back to another sampler.
        converged: Whether every free parameter has R-hat below 1.01 and 100 effective draws a chain.
    """

    internals: PosteriorDraws

    @property
    def priors(self) -> Priors:
        """The priors."""
        return self.internals.priors

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter's draws [chains, draws]."""
        return self.internals.draws

    @property
    def paths(self) -> np.ndarray:
        """Draws of h [chains, kept, T], in single precision."""
        return self.internals.paths

    @property
    def path_stride(self) -> int:
        """The paths belong to `draws[name][:, ::path_stride]`. With `keep_paths=True` the stride is 1."""
        return self.internals.path_stride

    @property
    def stats(self) -> dict[str, np.ndarray]:
        """The sampler's own figures, such as acceptance rates, each [chains, draws]."""
        return self.internals.stats

    @property
    def params(self) -> pd.Series:
        """The posterior means."""
        return pd.Series(self.internals.values, name="mean")

    def _derived(self) -> dict[str, np.ndarray]:
        draws, derived = self.draws, {"sigma2": self.draws["sigma"] ** 2}
        if "mu" in draws and self.model.observation is None:
            with np.errstate(over="ignore"):
                derived["beta"] = np.exp(draws["mu"] / 2)
        if "mu" in draws:
            derived["intercept"] = draws["mu"] * (1 - draws["phi"])
        return derived

    def summary(self, level: float = 0.95, *, derived: bool = False) -> pd.DataFrame:
        """Each parameter's mean, sd, median and central interval, with convergence diagnostics.

        `mcse` is the Monte Carlo error of the mean. A fixed parameter has no diagnostics.

        Args:
            level: The interval's probability.
            derived: Add sigma2, beta = exp(mu / 2) and intercept = mu (1 - phi). Quote beta's
                median: under a wide prior its mean barely exists.
        """
        draws = diagnostics.components(self.draws | (self._derived() if derived else {}))
        return summarise_draws(list(draws), np.stack(list(draws.values()), axis=-1), level)

    def _spread(self, level: float) -> Spread:
        # The mean volatility uses every draw. The rest use the kept paths.
        fitted = self.internals
        return Spread(
            fitted.mean_log_variance, fitted.mean_volatility, fitted.path_quantiles(tuple(band(level).values()))
        )

    def update(self, y: Numbers, *, x: Numbers | None = None, volatility_x: Numbers | None = None) -> Self:
        """The posterior given the new observations y too, by reweighting the draws. It warns when a refit is due."""
        sampled = self.internals.sampled or Sampled(self.internals, self.converged, self.notes)
        observations = self.internals.observations.extended(y, x, volatility_x)
        announce(new := observations.sequel_caveats(len(self.y)))
        earlier = [
            caveat for caveat in self.internals.caveats[len(sampled.fitted.caveats) :] if caveat.kind is DataWarning
        ]
        later, survivors = carry(sampled.fitted, observations, self.seed)
        message = f"Only about {survivors:.0f} draws survive the new observations. Fit the whole series again."
        announce(thin := [Caveat(ConvergenceWarning, message)] * int(survivors < _FEWEST_SURVIVORS))
        later = replace(later, caveats=(*later.caveats, *thin, *earlier, *new), sampled=sampled)
        note = f"Reweighted for {observations.added:,} new observations; about {survivors:,.0f} draws survive."
        return replace(self, internals=later, converged=sampled.converged and not thin, notes=(*sampled.notes, note))

    def log_evidence(self, seed: int = 0) -> Evidence:
        """The log marginal likelihood. The result is a number with its Monte Carlo standard `error` attached."""
        with computing("Computing the evidence"):
            value, error = log_evidence(self.internals, seed)
        if self.internals.free_priors() and not (error < _LARGEST_EVIDENCE_ERROR and self.converged):
            message = f"The log evidence is doubtful: its error is {error:.2g} if the draws are sound. Raise draws."
            announce([Caveat(ConvergenceWarning, message)])
        return Evidence(value, error)

    def predictive(self, seed: int = 0) -> np.ndarray:
        """Replicated data [chains, kept, T]: a new series for each kept path and its parameters.

        The mean uses the observed lags and regressors. On a date that lacks one, the result is NaN.
        """
        with waiting("Replicating the data"):
            return replicate(*self.internals.kept(), self.internals.observations, seed).reshape(self.paths.shape)

    def to_arviz(self, *, paths: bool = False, predictive: bool = True) -> Any:
        """The draws for ArviZ, with the dimensions chain, draw and time.

        The groups are posterior, sample_stats, latent (h), posterior_predictive and observed_data. The result is an
        `xarray.DataTree`, or an `InferenceData` under ArviZ 0.x.

        Args:
            paths: Put h in the posterior group, and keep only the draws that have a path.
            predictive: Include replicated data, if the model can draw them.
        """
        predictive = predictive and getattr(self.model.observation, "draw", True) not in (None, absent)
        return for_arviz(posterior_groups(self.internals, paths, self.predictive() if predictive else None))

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        draws = {name: self.draws[name] for name in self.internals.free_priors()}
        own = {
            "traces": partial(plots.traces, draws),
            "priors": partial(plots.priors, draws, self.internals.prior_density),
        }
        return super()._plots() | (own if draws else {})

    def _assessment(self) -> tuple[str, list[str]]:
        priors = [f"{name} ~ {describe(prior)}" for name, prior in self.internals.free_priors().items()]
        if isinstance(self.priors.internals.get("coefficients"), JointNormal):
            priors.append("Those of the mean's coefficients are the marginals of one joint normal prior.")
        return describe_chains(self.summary().dropna(), self.converged), priors

    def _facts(self) -> list[str]:
        return [describe_run(self.method, self.draws["sigma"].shape, self.converged)]
