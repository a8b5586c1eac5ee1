"""The result of maximum likelihood."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri

from svjax.errors import InputError, require_choice, require_count
from svjax.estimators import grids, qmle
from svjax.estimators.cloud import systematic
from svjax.estimators.grid_filter import FilterState, continue_filter
from svjax.model import Params
from svjax.model.params import DOMAINS
from svjax.results.base import Result
from svjax.results.doubts import Doubt, announce
from svjax.results.filtering import grid_doubts
from svjax.results.laws import band, grid_volatility, normal_volatility
from svjax.results.residual_tests import residual_tests
from svjax.results.tables import format_table
from svjax.results.zeros import require_finite_logs
from svjax.runtime.backend import precision
from svjax.runtime.progress import waiting

_NAMES = {
    "exact": "Exact maximum likelihood",
    "smle": "Simulated maximum likelihood",
    "qmle": "Quasi-maximum likelihood",
}


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """Maximum likelihood estimates of a stochastic volatility model.

    Attributes:
        loglik: The maximised log-likelihood. For "qmle" it is that of log y^2, and can't be compared
            with the other methods'.
        converged: Whether the search ended at a maximum that determines the parameters.
        status: "converged", or the reason why not.
        fixed: The names of the parameters that were held fixed.
        cov_type: The kind of covariance behind `cov` and `std_err`.
        steps: The number of steps that the optimiser took.
        particles, loglik_error: For "smle", the number of particles and the Monte Carlo error of `loglik`.
        offset: For "qmle", the offset if one was given.
    """

    loglik: float
    status: str
    fixed: tuple[str, ...]
    cov_type: str
    steps: int
    particles: int | None
    loglik_error: float | None
    offset: float | None
    _values: dict[str, float]
    _covariances: dict[str, np.ndarray]
    _mc_error: np.ndarray | None
    _stored_state: FilterState | None = None  # Where an update left the exact filter.

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._values, name="estimate")

    def covariance(self, cov_type: str | None = None) -> pd.DataFrame:
        """The estimates' covariance: "hessian", and for "qmle" also "sandwich", "opg" or "sandwich-harvey".

        It is zero for a fixed parameter, and NaN for one that the data don't determine.
        """
        cov_type = self.cov_type if cov_type is None else cov_type
        require_choice("cov_type", cov_type, tuple(self._covariances))
        return pd.DataFrame(self._covariances[cov_type], list(self._values), list(self._values), copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """The estimates' covariance, of the kind `cov_type`."""
        return self.covariance()

    @property
    def std_err(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self._covariances[self.cov_type])), list(self._values), name="std_err")

    @property
    def mc_error(self) -> pd.Series | None:
        """For "smle", the standard deviation of the estimates over seeds."""
        return None if self._mc_error is None else pd.Series(self._mc_error, list(self._values), name="mc_error")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals. They are symmetric in log sigma, log(nu - 2), atanh phi and atanh rho."""
        widths = ndtri(band(level)["upper"]) * self.std_err
        rows = {name: _interval(name, value, np.array([-1, 1]) * widths[name]) for name, value in self._values.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper"])

    def _criterion(self, penalty: float) -> float:
        return penalty * (len(self._values) - len(self.fixed)) - 2 * self.loglik

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""
        return self._criterion(math.log(self.n_obs))

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's information criterion."""
        return self._criterion(2 * math.log(math.log(self.n_obs)))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each estimate with its standard error and interval, and for "smle" its Monte Carlo error."""
        return pd.concat([self.params, self.std_err, self.conf_int(level), self.mc_error], axis=1)

    def _quasi_filter(self) -> Any:
        with precision():
            return qmle.run_filter(self._point, self._observations.padded.y, self.offset)

    def _volatility(self, level: float) -> pd.DataFrame:
        index = self.y.index
        if self.method == "qmle":
            smoothed = self._quasi_filter()[1]
            return normal_volatility(smoothed.mean, smoothed.var, level, index)
        with precision(), waiting("Smoothing"):
            laws = grids.smoothed_laws(self._point, self._observations.padded, len(index))
        return grid_volatility(laws, level, index)

    def _forecast_doubts(self) -> list[Doubt]:
        return [] if self.method == "qmle" or self._stored_state else grid_doubts(self._filter)

    @property
    def _state(self) -> FilterState:
        return self._stored_state or self._filter.state

    def _last_states(self, count: int, generator: np.random.Generator) -> tuple[Params, np.ndarray, np.ndarray]:
        if self.method == "qmle":
            mean, var = (np.asarray(moment)[len(self.y) - 1] for moment in self._quasi_filter()[0][2:4])
            h = mean + np.sqrt(var) * ndtri((np.arange(count) + 0.5) / count)
        else:
            h = self._state.grid[systematic(self._state.filtered, count, generator)]
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], self._point), np.zeros(count, int), h

    def update(self, y: Any, *, x: Any = None) -> Self:
        """The same estimates, with the filter run on over the new observations y. `loglik` includes them."""
        observations = self._observations.extended(y, x)
        require_finite_logs(observations.values, self.offset)
        note = f"The estimates don't use the last {observations.added:,} observations."
        announce(doubts := observations.sequel_doubts(len(self.y)))
        changes: dict[str, Any] = {"_doubts": self._doubts + doubts, "notes": (note,), "loglik_error": None}
        updated = replace(self, _observations=observations, _stored_state=None, **changes)
        state = None
        if self.method == "qmle":
            loglik = float(np.sum(np.asarray(updated._quasi_filter()[0].log_densities)))
        else:
            if self._stored_state or ("_filter" in vars(self) and self._filter.held):
                with precision(), waiting("Updating"):
                    state = continue_filter(self._state, self._point, observations.data, len(self.y))
            loglik = (state or updated._filter.state).loglik
            state = state or (updated._filter.state if updated._filter.held else None)
        if not math.isfinite(loglik):
            raise InputError("The new observations are impossible under the fit. Check that they have the scale of y.")
        vars(updated).update(loglik=loglik, _stored_state=state)  # Another copy would lose the filter.
        return updated

    def residual_tests(self, lags: int = 40) -> pd.DataFrame:
        """The Ljung-Box, Jarque-Bera and heteroskedasticity tests of the predictive residuals.

        For "qmle" they test the Kalman filter's errors in log y^2, which aren't normal under the model.
        """
        residuals = self._quasi_filter()[2] if self.method == "qmle" else self.residuals("predictive")
        return residual_tests(np.asarray(residuals), require_count("lags", lags))

    def _facts(self) -> list[str]:
        particles = "" if self.particles is None else f" with {self.particles:,} particles"
        error = "" if self.loglik_error is None else f" +/- {self.loglik_error:.2f}"
        verdict = "converged" if self.converged else "not converged"
        return [
            f"{_NAMES[self.method]}{particles}, {verdict}; {self.cov_type} standard errors, 95% intervals",
            f"Log-likelihood {self.loglik:.3f}{error}, AIC {self.aic:.3f}, BIC {self.bic:.3f}, HQIC {self.hqic:.3f}",
        ]

    def _sections(self) -> list[Any]:
        return super()._sections() + ([format_table(self.residual_tests())] if self.method == "qmle" else [])

    def to_dict(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("loglik", "aic", "bic", "hqic", "status", "cov_type")}
        return super().to_dict() | figures


def _interval(name: str, value: float, offsets: np.ndarray) -> np.ndarray:
    if name not in DOMAINS or not offsets.any():
        return value + offsets
    lower, upper = DOMAINS[name]
    if math.isfinite(upper):
        return np.tanh(math.atanh(value) + offsets / (1 - value**2))
    with np.errstate(over="ignore"):
        return lower + (value - lower) * np.exp(offsets / (value - lower))
