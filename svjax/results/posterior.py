"""The result of sampling."""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from svjax.errors import DataWarning
from svjax.estimators.cloud import systematic
from svjax.model import Params, Priors
from svjax.model.priors import Prior, is_fixed
from svjax.model.space import chosen_priors
from svjax.results import diagnostics
from svjax.results.base import Result
from svjax.results.doubts import announce
from svjax.results.evidence import Evidence, estimate_evidence
from svjax.results.laws import band, volatility_table
from svjax.results.replication import replicate
from svjax.results.updating import carry
from svjax.runtime.progress import waiting


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws from the posterior of a stochastic volatility model.

    Attributes:
        draws: Each parameter's draws [chains, draws].
        paths: Draws of the log variance h [chains, kept, T], in single precision. They belong to
            `draws[name][:, ::path_stride]`. With `keep_paths=True` the stride is 1.
        stats: The sampler's own figures, such as acceptance rates, each [chains, draws].
        priors: The priors.
        notes: What svjax decided along the way, such as falling back to another sampler.
        converged: Whether every free parameter has R-hat below 1.01 and 100 effective draws a chain.
    """

    priors: Priors
    draws: dict[str, np.ndarray]
    paths: np.ndarray
    path_stride: int
    stats: dict[str, np.ndarray]
    _last_h: np.ndarray
    _mean_volatility: np.ndarray
    _sampled: "Posterior | None" = None  # What the sampler returned, if this is an update of it.

    @property
    def params(self) -> pd.Series:
        """The posterior means."""
        return pd.Series({name: _mean(values) for name, values in self.draws.items()}, name="mean")

    def _derived(self) -> dict[str, np.ndarray]:
        draws, derived = self.draws, {"sigma2": self.draws["sigma"] ** 2}
        if "mu" in draws:
            with np.errstate(over="ignore"):
                derived |= {"beta": np.exp(draws["mu"] / 2), "intercept": draws["mu"] * (1 - draws["phi"])}
        return derived

    def summary(self, level: float = 0.95, *, derived: bool = False) -> pd.DataFrame:
        """Each parameter's mean, sd, median and central interval, with convergence diagnostics.

        `mcse` is the Monte Carlo error of the mean. A fixed parameter has no diagnostics.

        Args:
            level: The interval's probability.
            derived: Add sigma2, beta = exp(mu / 2) and intercept = mu (1 - phi). Quote beta's
                median: under a wide prior its mean barely exists.
        """
        probabilities = band(level)
        checks = diagnostics.mcse, diagnostics.ess_bulk, diagnostics.ess_tail, diagnostics.r_hat

        def row(values: np.ndarray) -> dict[str, float]:
            quantiles = dict(zip(probabilities, np.quantile(values, list(probabilities.values())), strict=True))
            spread = float(np.std(values, ddof=1)) if np.ptp(values) > 0 else 0.0
            return {
                "mean": _mean(values),
                "sd": spread,
                **quantiles,
                **{f.__name__: f(values) for f in checks},
            }

        draws = self.draws | (self._derived() if derived else {})
        return pd.DataFrame.from_dict({name: row(values) for name, values in draws.items()}, orient="index")

    def _volatility(self, level: float) -> pd.DataFrame:
        # The mean uses every draw. The median and the band use the kept paths.
        probabilities = band(level)
        paths = self.paths.reshape(-1, self.paths.shape[-1])
        # Sorting a slice at a time avoids a second copy of all paths.
        pieces = np.array_split(paths, paths.size // 2**22 + 1, axis=1)
        with waiting("Summarising the paths"):
            h = np.hstack([np.quantile(piece, list(probabilities.values()), axis=0) for piece in pieces])
        return volatility_table(self._mean_volatility, h, self.y.index)

    def _free_priors(self) -> dict[str, Prior]:
        observations = self._observations
        priors = chosen_priors(self.model, self.priors, observations.regressors, observations.before_updates().data)
        return {name: prior for name, prior in priors.items() if not is_fixed(prior)}

    def _last_states(self, count: int, generator: np.random.Generator) -> tuple[Params, np.ndarray, np.ndarray]:
        family = systematic(np.ones(self._last_h.size), count, generator)
        params = self._observations.gather({name: values.ravel() for name, values in self.draws.items()})
        return params, family, self._last_h.ravel()[family]

    def update(self, y: Any, *, x: Any = None) -> Self:
        """The posterior given the new observations y too, by reweighting the draws. It warns when a refit is due."""
        # Starting from the sampler's own draws each time keeps many small updates from thinning them out.
        sampled = self._sampled or self
        observations = self._observations.extended(y, x)
        announce(doubts := observations.sequel_doubts(len(self.y)))
        doubts = (*(doubt for doubt in self._doubts[len(sampled._doubts) :] if doubt.kind is DataWarning), *doubts)
        updated = carry(sampled, observations, self.seed)
        announce(updated._doubts[len(sampled._doubts) :])
        return cast(Self, replace(updated, _doubts=updated._doubts + doubts))

    def log_evidence(self, seed: int = 0) -> Evidence:
        """The log marginal likelihood. The result is a number with its Monte Carlo standard `error` attached."""
        return estimate_evidence(self, seed)

    def predictive(self, seed: int = 0) -> np.ndarray:
        """Replicated data [chains, kept, T]: a new series for each kept path and its parameters.

        The mean uses the observed lags and regressors. On a date that lacks one, the result is NaN.
        """
        kept = {name: values[:, :: self.path_stride].ravel() for name, values in self.draws.items()}
        paths = self.paths.reshape(-1, self.paths.shape[-1])
        with waiting("Replicating the data"):
            return replicate(self._observations, self._observations.gather(kept), paths, seed).reshape(self.paths.shape)

    def to_arviz(self, *, paths: bool = False, predictive: bool = True) -> Any:
        """The draws for ArviZ, with the dimensions chain, draw and time.

        The groups are posterior, sample_stats, latent (h), posterior_predictive and observed_data. The result is an
        `xarray.DataTree`, or an `InferenceData` under ArviZ 0.x.

        Args:
            paths: Put h in the posterior group, and keep only the draws that have a path.
            predictive: Include replicated data.
        """
        from svjax.results.inference_data import for_arviz, groups

        return for_arviz(groups(self, paths, self.predictive() if predictive else None))

    def _facts(self) -> list[str]:
        chains, draws = self.draws["sigma"].shape
        verdict = "converged" if self.converged else "not converged"
        return [f"Posterior by {self.method}: {chains} x {draws:,} draws, {verdict}; 95% intervals"]


def _mean(values: np.ndarray) -> float:
    """The mean, which for a fixed parameter is its value to the last digit."""
    return float(values.flat[0] + np.mean(values - values.flat[0]))
