"""The result of maximum likelihood."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from svjax.core.bands import Spread, normal_spread
from svjax.core.display.tables import Json, Section, format_table
from svjax.core.levels import band
from svjax.core.refits import family_of, todays_data
from svjax.core.residual_tests import residual_tests
from svjax.data.containers import Numbers
from svjax.data.revisions import late_values
from svjax.data.zeros import require_finite_logs
from svjax.errors import InputError, announce, note, require_choice, require_count
from svjax.models.univariate.grid_laws import grid_spread
from svjax.models.univariate.point_estimate import PointEstimate
from svjax.models.univariate.result import Result
from svjax.volatility.params import REAL_LINE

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
        particles: For "smle", the number of particles.
        loglik_error: For "smle", the Monte Carlo error of `loglik`.
    """

    internals: PointEstimate
    loglik: float
    status: str
    fixed: tuple[str, ...]
    cov_type: str
    steps: int
    particles: int | None
    loglik_error: float | None

    @property
    def offset(self) -> float | None:
        """For "qmle", the offset if one was given."""
        return self.internals.offset

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self.internals.values, name="estimate")

    def covariance(self, cov_type: str | None = None) -> pd.DataFrame:
        """Return the estimates' covariance: "hessian", and for "qmle" also "sandwich", "opg" or "sandwich-harvey".

        It is zero for a fixed parameter, and NaN for one that the data don't determine.
        """
        cov_type = self.cov_type if cov_type is None else cov_type
        require_choice("cov_type", cov_type, tuple(self.internals.covariances))
        return pd.DataFrame(self.internals.covariances[cov_type], self.params.index, self.params.index, copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """The estimates' covariance, of the kind `cov_type`."""
        return self.covariance()

    @property
    def std_err(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.internals.covariances[self.cov_type])), self.params.index, name="std_err")

    @property
    def mc_error(self) -> pd.Series | None:
        """For "smle", the standard deviation of the estimates over seeds."""
        errors = self.internals.mc_error
        return None if errors is None else pd.Series(errors, self.params.index, name="mc_error")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return Wald intervals, which are symmetric in log sigma, log(nu - 2), atanh phi and atanh rho."""
        widths = ndtri(band(level)["upper"]) * self.std_err
        rows = {
            name: _interval(self.internals.dataset.layout.domain(name), value, np.array([-1, 1]) * widths[name])
            for name, value in self.internals.values.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper"])

    def _criterion(self, penalty: float) -> float:
        return penalty * (len(self.internals.values) - len(self.fixed)) - 2 * self.loglik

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
        """Return each estimate with its standard error and interval, and for "smle" its Monte Carlo error."""
        return pd.concat([self.params, self.std_err, self.conf_int(level), self.mc_error], axis=1)

    def _spread(self, level: float) -> Spread:
        if (fitted := self.internals).quasi:
            return normal_spread(*fitted.quasi_filter[1], fitted.shift, level)
        return grid_spread(fitted.smoothed.shifted(fitted.shift), level)

    def update(
        self, y: Numbers, *, x: Numbers | None = None, volatility_x: Numbers | None = None, refit: bool = True
    ) -> Self:
        """Return these estimates with the filter run on over the new observations y, which `loglik` then includes.

        Args:
            y: The values that follow the fitted ones.
            x: The mean's regressors on those dates, if the fit has any.
            volatility_x: The log variance's regressors on those dates, if the fit has any.
            refit: Whether dated values that fill a gap in the fitted data lead to a `refit`. Nothing else does,
                because the filter is exact.
        """
        if refit and (revision := late_values(self.internals.dataset, y, x, volatility_x)):
            note(f"Refitting, because y {revision.describe()}.")
            y, x, volatility_x = revision.whole(self.internals.dataset)
            return self.refit(y, x=x, volatility_x=volatility_x)
        observations = self.internals.dataset.extended(y, x, volatility_x)
        require_finite_logs(observations.values, self.offset)
        caveats = observations.continuation_caveats(len(self.y))
        announce(caveats)
        internals, loglik = self.internals.updated(observations, caveats)
        if not math.isfinite(loglik):
            raise InputError("The new observations are impossible under the fit. Check that they have the scale of y.")
        summary = f"The estimates don't use the last {observations.added:,} observations."
        return replace(self, internals=internals, notes=(summary,), loglik=loglik, loglik_error=None)

    def refit(self, y: Numbers, *, x: Numbers | None = None, volatility_x: Numbers | None = None) -> Self:
        """Return the estimates of the same model, by the same method, on today's whole series.

        Args:
            y: The whole series. It may be longer, rolled on, revised, or have its gaps filled.
            x: The mean's regressors on all those dates, if the fit has any.
            volatility_x: The log variance's regressors on all those dates, if the fit has any.
        """
        old = self.internals
        observations, caveats = todays_data(old.dataset, y, x, volatility_x)
        announce(caveats)
        held = {name: old.values[name] for name in self.fixed}
        options = {"particles": self.particles, "seed": self.seed, "cov_type": self.cov_type, "offset": self.offset}
        estimate = family_of(self.model).likelihood.estimate(observations, caveats, self.method, held, **options)
        announce(estimate.internals.caveats[len(caveats) :])
        return estimate

    def residual_tests(self, lags: int = 40) -> pd.DataFrame:
        """Return the Ljung-Box, Jarque-Bera and heteroskedasticity tests of the predictive residuals.

        For "qmle" they test the Kalman filter's errors in log y^2, which aren't normal under the model.
        """
        residuals = self.internals.quasi_filter[2] if self.internals.quasi else self.internals.predictive_residuals
        return residual_tests(residuals, require_count("lags", lags))

    def _convergence_in_words(self) -> str:
        doubtful = f"Don't rely on this fit: {self.status}."
        return "The optimiser reached a proper maximum." if self.converged else doubtful

    def _describe_method(self) -> list[str]:
        particles = "" if self.particles is None else f" with {self.particles:,} particles"
        error = "" if self.loglik_error is None else f" +/- {self.loglik_error:.2f}"
        verdict = "converged" if self.converged else "not converged"
        return [
            f"{_NAMES[self.method]}{particles}, {verdict}; {self.cov_type} standard errors, 95% intervals",
            f"Log-likelihood {self.loglik:.3f}{error}, AIC {self.aic:.3f}, BIC {self.bic:.3f}, HQIC {self.hqic:.3f}",
        ]

    def _body(self) -> list[Section]:
        return super()._body() + ([format_table(self.residual_tests())] if self.method == "qmle" else [])

    def to_dict(self) -> Json:
        """Return the fit in plain numbers and text, ready for JSON, with its likelihood and information criteria."""
        figures = {name: getattr(self, name) for name in ("loglik", "aic", "bic", "hqic", "status", "cov_type")}
        return super().to_dict() | figures


def _interval(domain: tuple[float, float], value: float, offsets: np.ndarray) -> np.ndarray:
    """Return the ends of a Wald interval that is symmetric where the domain has been stretched to the whole line."""
    lower, upper = domain
    if domain == REAL_LINE or not offsets.any():
        return value + offsets
    if math.isfinite(upper - lower):
        middle, radius = (lower + upper) / 2, (upper - lower) / 2
        place = (value - middle) / radius
        return middle + radius * np.tanh(np.arctanh(place) + offsets / radius / (1 - place**2))
    end = lower if math.isfinite(lower) else upper
    with np.errstate(over="ignore"):
        return end + (value - end) * np.exp(offsets / (value - end))
