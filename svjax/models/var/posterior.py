"""The result of sampling a vector autoregression."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svjax.core.bands import band_table
from svjax.core.display.canvas import Canvas
from svjax.core.display.tables import Json, Section, plain_rows
from svjax.core.fit import Assessment, Plots, Tables
from svjax.core.forecasts.planning import DEFAULT_HORIZON, plan_forecast
from svjax.core.joint.future import path_budget
from svjax.core.joint.posterior import JointPosterior, shown_series
from svjax.data.containers import Numbers, listing
from svjax.data.steps import scenario_on
from svjax.data.tables import Table
from svjax.errors import Caveat, ConvergenceWarning, InputError, announce, require_count
from svjax.limits import require_memory
from svjax.messages import Message, Option, Wording
from svjax.models.var import plots as var_plots
from svjax.models.var import summary as var_summary
from svjax.models.var.draws import VARDraws
from svjax.models.var.equations import exogenous
from svjax.models.var.forecast import VARForecast
from svjax.models.var.future import simulate_var_future
from svjax.models.var.responses import explosive_share, recursive_impact, responses, variance_shares
from svjax.runtime.backend import computing
from svjax.runtime.progress import waiting
from svjax.runtime.seeds import seed_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Order = Sequence[object] | None

_STEPS = 20
_MOST_PATHS = 20_000
_FEWEST_EFFECTIVE_PATHS = 100


def _scenario_caveats(effective: float, count: int) -> tuple[Caveat, ...]:
    """Return a warning if a scenario has left few of the `count` paths any weight."""
    if effective >= min(_FEWEST_EFFECTIVE_PATHS, count / 2):
        return ()
    message = Message(
        f"The given values are so unlikely that only about {effective:,.0f} of the {count:,} paths carry ",
        "the forecast. ",
        *("Raise ", Option("simulations"), " and ", Option("draws"), ", or give a milder scenario."),
    )
    return (Caveat(ConvergenceWarning, message),)


@dataclass(frozen=True, eq=False, repr=False)
class VARPosterior(JointPosterior):
    """Draws from the posterior of a `VAR`.

    Volatilities and covariances are those of the residuals u on a date that is no outlier. Under a free B, each draw's
    shocks are named after the series that they are most tied to, which changes no covariance.
    """

    internals: VARDraws

    def coefficients(self) -> pd.DataFrame:
        """Return the coefficients' posterior means, with a column for each equation. `summary()` has intervals."""
        fitted, names = self.internals, self._names
        terms = [f"{name} lag {lag}" for lag in range(1, self.model.lags + 1) for name in names]
        if self.model.constant:
            terms.append("constant")
        terms += list(fitted.coordinates()["regressor"])
        return pd.DataFrame(fitted.mean_coefficients().T, pd.Index(terms, name="term"), names)

    def outliers(self) -> pd.Series:
        """Return the probability that each date is an outlier."""
        if not self.model.outliers:
            raise InputError("This model has no outliers. Use ", Wording("VAR(..., outliers=True)", "--outliers"), ".")
        return pd.Series(self.internals.outlier_probabilities(), self.internals.dates, name="outlier")

    @cached_property
    def _explosive_share(self) -> float:
        return explosive_share(self.internals.dynamics_on(len(self.internals.dates) - 1)[0], self.model.lags)

    def explosive_share(self) -> float:
        """Return the share of draws with a root on or outside the unit circle. Every result keeps such draws."""
        return self._explosive_share

    def _order(self, order: Order) -> list[int]:
        """Return the columns of the series in the user's causal order."""
        panel = self.internals.dataset
        if order is None:
            return list(range(len(panel.names)))
        places = [panel.position(name) for name in ([order] if isinstance(order, str) else order)]
        if sorted(places) != list(range(len(panel.names))):
            raise InputError(f"order must name each series once: {listing(panel.names)}.")
        return places

    def _responses(self, steps: int, date: object, order: Order) -> Iterator[np.ndarray]:
        require_memory(200 * steps * len(self._names) ** 2, "This table", Message("Lower ", Option("horizon")))
        coefficients, root = self.internals.dynamics_on(self._position(date))
        return responses(coefficients, self.model.lags, recursive_impact(root, self._order(order)), steps)

    def _bands(self, draws: Iterator[np.ndarray], steps: range, level: float) -> pd.DataFrame:
        """Return the table with rows (shock, series, step) of draws [N, series, shock] on each step."""
        names = self._names.to_flat_index()
        with waiting("Tracing the shocks"), np.errstate(over="ignore", invalid="ignore"):
            tables = [band_table(own.T.reshape(-1, len(own)).T, level, pd.RangeIndex(names.size**2)) for own in draws]
        values = np.stack(tables, axis=1).reshape(-1, tables[0].shape[1])
        if not np.isfinite(values).all():
            raise InputError(f"Some explosive draws overflow within {steps[-1]:,} steps. Lower the horizon.")
        index = pd.MultiIndex(
            [names, names, steps],
            np.indices((len(names), len(names), len(steps))).reshape(3, -1),
            None,
            ["shock", "series", "step"],
        )
        return pd.DataFrame(values, index, tables[0].columns)

    def impulse_responses(
        self, horizon: int = _STEPS, date: object = None, *, order: Order = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the mean, median and central band of the responses to shocks of one sd, from step 0.

        The rows are (shock, series, step), so `.loc["RATE", "GDP"]` is the response of GDP to the shock of RATE.

        Args:
            date: The date whose covariance sizes the shocks. By default the last.
            order: All series' names. On impact, a shock moves no series before its own. By default the columns' order.
        """
        steps = range(require_count("horizon", horizon, least=0) + 1)
        return self._bands(self._responses(len(steps), date, order), steps, level)

    def variance_decomposition(
        self, horizon: int = _STEPS, date: object = None, *, order: Order = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return each shock's share in the forecasts' variance from 1 step ahead, if the date's covariance lasted.

        The arguments and the table are those of `impulse_responses`. The means add up to one over the shocks.
        """
        steps = range(1, require_count("horizon", horizon) + 1)
        return self._bands(variance_shares(self._responses(len(steps), date, order)), steps, level)

    def forecast(
        self,
        horizon: int = DEFAULT_HORIZON,
        *,
        given: Table = None,
        x: Numbers | None = None,
        simulations: int | None = None,
        seed: int = 0,
        index: object = None,
    ) -> VARForecast:
        """Return the joint distribution of the next `horizon` dates, with the parameters' uncertainty and outliers.

        Args:
            given: A scenario: future values by name, and by date or step (from 1), with NaN where a value is free.
                Every path goes through them, and they also reweight the parameters and the future volatilities.
            x: The regressors on the future dates.
            simulations: The number of paths. By default 20,000, and down to 10,000 for many series and dates.
            index: The future dates, as in `Posterior.forecast`.
        """
        budget = path_budget(len(self._names))._replace(most=_MOST_PATHS)
        labels, count, regressors, _ = plan_forecast(self.internals.dataset, budget, horizon, simulations, index, x)
        others = exogenous(self.model, len(labels), regressors)
        if given is None:
            held = np.full((len(labels), len(self._names)), np.nan)
        else:
            held = scenario_on(given, self._names, labels)
            if np.isnan(held).all():
                raise InputError("Every value of given is missing (NaN). Give at least one, or leave it out.")
        with computing("Forecasting"):
            future = simulate_var_future(self.internals.particles(), labels, others, held, count, seed_words(seed))
        caveats = _scenario_caveats(future.effective, count)
        announce(caveats)
        return VARForecast(future, self, caveats)

    def _shown(self, series: object) -> list[object]:
        """Return the series that a plot shows, under the table's own names for them."""
        names = list(self._names)
        return [names[self.internals.dataset.position(name)] for name in shown_series(series, self._names)]

    def _plot_responses(
        self,
        ax: Canvas,
        shock: object = None,
        series: object = None,
        horizon: int = _STEPS,
        date: object = None,
        order: Order = None,
        level: float = 0.95,
    ) -> "Figure":
        table = self.impulse_responses(horizon, date, order=order, level=level)
        return var_plots.responses(table, self._shown(shock), self._shown(series), level, ax)

    def _plot_decomposition(
        self, ax: Canvas, series: object = None, horizon: int = _STEPS, date: object = None, order: Order = None
    ) -> "Figure":
        shares = self.variance_decomposition(horizon, date, order=order)["mean"]
        names = self._shown(series)
        return var_plots.shares({name: shares.xs(name, level="series").unstack("shock") for name in names}, ax)

    def _plot_outliers(self, ax: Canvas) -> "Figure":
        return var_plots.outliers(self.outliers(), ax)

    def _plots(self) -> Plots:
        own: Plots = {
            "responses": self._plot_responses,
            "decomposition": self._plot_decomposition,
        }
        return super()._plots() | own | ({"outliers": self._plot_outliers} if self.model.outliers else {})

    def _tables(self) -> Tables:
        own: Tables = {
            "coefficients": self.coefficients,
            "responses": self.impulse_responses,
            "decomposition": self.variance_decomposition,
            "outliers": lambda: self.outliers().to_frame(),
        }
        return super()._tables() | own

    def to_dict(self) -> Json:
        """Return the fit in plain numbers and text for JSON, with the last covariance and the explosive share."""
        found: Json = {"explosive_share": self.explosive_share()}
        if self.model.outliers:
            found["outliers"] = plain_rows(var_summary.likely(self.outliers()).to_frame("probability"))
        return super().to_dict() | found

    def _body(self) -> list[Section]:
        fitted = self.internals
        series = {"own lags": np.einsum("ljj->j", self.draws["lags"].mean(axis=(0, 1)))}
        series["volatility"] = np.sqrt(fitted.last_covariance().variances()).mean(axis=0)
        series |= {name: self.draws[name].mean(axis=(0, 1)) for name in self.model.shock_parameters}
        scalars = {name: draws for name, draws in self.draws.items() if draws.ndim == 2}
        outliers = self.outliers() if self.model.outliers else None
        return var_summary.sections(pd.DataFrame(series, self._names), scalars, self.explosive_share(), outliers)

    def _assessment(self) -> Assessment:
        finding = "The responses are to shocks of one standard deviation on the last date, in the order of the columns."
        return Assessment(
            "Vector autoregression with stochastic volatility",
            [finding],
            var_summary.describe_priors(self.model, self.priors),
        )
