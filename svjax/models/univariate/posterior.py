"""The result of sampling the model of one series."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from svjax.core.bands import Spread
from svjax.core.display import plots
from svjax.core.fit import Plots
from svjax.core.levels import band
from svjax.core.posterior import SampledFit, summarise_draws
from svjax.core.storage.inference_data import for_arviz
from svjax.errors import Caveat, ConvergenceWarning, announce
from svjax.messages import Message, Option
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.evidence import log_evidence
from svjax.models.univariate.replication import replicate
from svjax.models.univariate.result import Result
from svjax.runtime.backend import computing
from svjax.runtime.progress import waiting
from svjax.volatility.joint_normal import JointNormal
from svjax.volatility.observation import absent
from svjax.volatility.priors import describe

_LARGEST_EVIDENCE_ERROR = 0.25


class Evidence(float):
    """The log marginal likelihood, as a float that carries its Monte Carlo error.

    Attributes:
        error: The Monte Carlo standard error, on the log scale.
    """

    error: float

    def __new__(cls, value: float, error: float = 0.0) -> Self:
        number = super().__new__(cls, value)
        number.error = error
        return number

    def __repr__(self) -> str:
        return f"{self:.3f} +/- {self.error:.3f}"


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(SampledFit, Result):
    """Draws from the posterior of a stochastic volatility model of one series, as `svjax.sample` returns them.

    Attributes:
        converged: Whether every free parameter has an R-hat below 1.01 and 100 effective draws a chain.
        internals: The arrays behind the result. They are not part of the public API.

    Examples:
        >>> import svjax
        >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
        >>> posterior = svjax.sample(y)
        >>> posterior.summary().index.tolist()
        ['mu', 'phi', 'sigma']
        >>> posterior.volatility().columns.tolist()
        ['mean', 'median', 'lower', 'upper']
    """

    internals: PosteriorDraws

    @property
    def paths(self) -> np.ndarray:
        """The kept draws of the log variance h, as an array [chains, kept, T] in single precision."""
        return self.internals.paths["h"]

    def _derived(self) -> dict[str, np.ndarray]:
        """Return the draws of sigma2, beta and the intercept, which some papers use in place of sigma and mu."""
        draws = self.draws
        derived = {"sigma2": draws["sigma"] ** 2}
        if "mu" in draws:
            if self.model.observation is None:
                with np.errstate(over="ignore"):
                    derived["beta"] = np.exp(draws["mu"] / 2)
            derived["intercept"] = draws["mu"] * (1 - draws["phi"])
        return derived

    def summary(self, level: float = 0.95, *, derived: bool = False) -> pd.DataFrame:
        """Summarise the posterior of each parameter, with its convergence diagnostics.

        Args:
            level: The probability of the central credible interval.
            derived: Whether to add rows for sigma2 = sigma^2, beta = exp(mu / 2) and intercept = mu (1 - phi). Quote
                the median of beta, because under a wide prior its mean is very unstable.

        Returns:
            A frame with a row for each parameter. Its columns are the `mean`, `sd` and `median`, the interval's `lower`
            and `upper` ends, the Monte Carlo error `mcse` of the mean, the effective sample sizes `ess_bulk` and
            `ess_tail`, and `r_hat`. A fixed parameter's diagnostics are NaN.
        """
        draws = self.draws | (self._derived() if derived else {})
        return summarise_draws([(list(draws), np.stack(list(draws.values()), axis=-1))], level)

    def _spread(self, level: float) -> Spread:
        # The mean volatility uses every draw. The rest use the kept paths.
        fitted = self.internals
        quantiles = fitted.path_quantiles(tuple(band(level).values()))
        return Spread(fitted.mean_log_variance, fitted.means["volatility"], quantiles)

    def log_evidence(self, seed: int = 0) -> Evidence:
        """Estimate the log marginal likelihood of the model, by importance sampling over the parameters.

        It warns if the estimate is doubtful. `svjax.compare` turns several such numbers into Bayes factors.

        Args:
            seed: The seed of the importance sampler's random numbers.

        Returns:
            The natural log of the density of y in its own units, as a float whose attribute `error` is its Monte Carlo
            standard error.
        """
        with computing("Computing the evidence"):
            value, error = log_evidence(self.internals, seed)
        if self.internals.free_priors() and not (error < _LARGEST_EVIDENCE_ERROR and self.converged):
            doubt = f"The log evidence is doubtful: its error is {error:.2g} if the draws are sound."
            announce([Caveat(ConvergenceWarning, Message(doubt, " Raise ", Option("draws"), "."))])
        return Evidence(value, error)

    def predictive(self, seed: int = 0) -> np.ndarray:
        """Draw replicated data from the posterior predictive distribution, for checking the model.

        Each kept path and its parameters give one new series. The mean uses the observed lags and regressors.

        Args:
            seed: The seed of the random numbers.

        Returns:
            An array [chains, kept, T] in the units of y. It is NaN on a date that lacks a lag or a regressor.
        """
        fitted = self.internals
        with waiting("Replicating the data"):
            return replicate(fitted.kept_params(), fitted.kept("h"), fitted.dataset, seed).reshape(self.paths.shape)

    def to_arviz(self, *, paths: bool = False, predictive: bool = True) -> Any:
        """Convert the posterior for ArviZ, with named dimensions.

        Args:
            paths: Whether to put h in the posterior group, which then keeps only the draws that have a path.
            predictive: Whether to include replicated data, if the model can draw them.

        Returns:
            An `xarray.DataTree`, or under ArviZ 0.x an `InferenceData`. Its groups are posterior, sample_stats, latent
            (which holds h), posterior_predictive, observed_data and any constant_data.
        """
        groups = self.internals.arviz_groups(paths)
        if predictive and getattr(self.model.observation, "draw", True) not in (None, absent):
            groups["posterior_predictive"] = self.internals.at_paths({"y": self.predictive()})
        return for_arviz(groups)

    def _plots(self) -> Plots:
        found = Result._plots(self)  # noqa: SLF001
        if draws := {name: self.draws[name] for name in self.internals.free_priors()}:
            found["traces"] = partial(plots.traces, draws)
            found["priors"] = partial(plots.priors, draws, self.internals.prior_density)
        return found

    def _describe_priors(self) -> list[str]:
        lines = [f"{name} ~ {describe(prior)}" for name, prior in self.internals.free_priors().items()]
        if isinstance(self.priors.internals.get("coefficients"), JointNormal):
            lines.append("The priors of the mean's coefficients are the marginals of one joint normal prior.")
        return lines
