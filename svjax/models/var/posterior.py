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
_BYTES_PER_ROW = 200  # In a table of responses.
_MOST_PATHS = 20_000
_FEWEST_EFFECTIVE_PATHS = 100


def _scenario_caveats(effective: float, count: int) -> tuple[Caveat, ...]:
    """Return a warning if a scenario has left few of the `count` paths any weight."""
    if effective >= min(_FEWEST_EFFECTIVE_PATHS, count / 2):
        return ()
    message = Message(
        f"The given values are so unlikely that only about {effective:,.0f} of the {count:,} paths carry ",
        "the forecast. ",
        *("Raise ", Option("simulations"), " and the fit's ", Option("draws"), ", or give a milder scenario."),
    )
    return (Caveat(ConvergenceWarning, message),)


@dataclass(frozen=True, eq=False, repr=False)
class VARPosterior(JointPosterior):
    """Draws from the posterior of a `VAR`, as `svjax.sample` returns them.

    Volatilities and covariances are those of the equations' residuals, on a date that is not an outlier. The parameter
    "impact" turns those residuals into independent shocks, each with its own volatility. With `impact="free"` these
    shocks have no order, so each is named after the series that it is most closely linked to. They are not the
    recursive shocks of `impulse_responses`.

    Attributes:
        internals: The arrays behind the result. They are not part of the public API.

    Examples:
        >>> import svjax
        >>> params = {"lags": [[0.5, 0.0], [0.2, 0.5]], "constant": 0.0, "impact": [[1.0, 0.0], [-0.5, 1.0]]}
        >>> table = svjax.simulate(200, params | {"phi": 0.9, "sigma": 0.3}, svjax.VAR(1))["y"]
        >>> posterior = svjax.sample(table.set_axis(["GDP", "RATE"], axis=1), svjax.VAR(1))
        >>> posterior.coefficients().index.tolist()
        ['GDP lag 1', 'RATE lag 1', 'constant']
        >>> posterior.impulse_responses(8).xs(("GDP", "RATE")).shape
        (9, 4)
        >>> posterior.forecast(2, given={"RATE": [1.0, 1.5]}).mean()["RATE"].tolist()
        [1.0, 1.5]
    """

    internals: VARDraws

    def coefficients(self) -> pd.DataFrame:
        """Return the posterior means of the coefficients. `summary()` has their intervals.

        Returns:
            A frame with a column for each equation, in the data's units. Its rows are the lags, with names such as "GDP
            lag 1", then any "constant", then any regressors.
        """
        fitted, names = self.internals, self._names
        terms = [f"{name} lag {lag}" for lag in range(1, self.model.lags + 1) for name in names]
        if self.model.constant:
            terms.append("constant")
        terms += list(fitted.coordinates()["regressor"])
        return pd.DataFrame(fitted.mean_coefficients().T, pd.Index(terms, name="term"), names)

    def outliers(self) -> pd.Series:
        """Return the posterior probability that each date is an outlier.

        Returns:
            A pandas Series of probabilities, with an entry for each date after the first `lags`.

        Raises:
            InputError: If the model was made without `outliers=True`.
        """
        if not self.model.outliers:
            raise InputError("This model has no outliers. Use ", Wording("VAR(..., outliers=True)", "--outliers"), ".")
        return pd.Series(self.internals.outlier_probabilities(), self.internals.dates, name="outlier")

    @cached_property
    def _explosive_share(self) -> float:
        return explosive_share(self.internals.dynamics_on(len(self.internals.dates) - 1)[0], self.model.lags)

    def explosive_share(self) -> float:
        """Return the share of draws whose companion matrix has an eigenvalue on or outside the unit circle.

        Such explosive draws aren't discarded from any result. For a large VAR, or for many draws, the share is
        estimated from an evenly spaced subset.

        Returns:
            A number between 0 and 1.
        """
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
        require_memory(
            _BYTES_PER_ROW * steps * len(self._names) ** 2, "This table", Message("Lower ", Option("horizon"))
        )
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
        """Return the responses of every series to shocks of one standard deviation, identified recursively.

        Args:
            horizon: The last step. Step 0 is the date of the shock.
            date: The date whose covariance sets the size of the shocks. The default is the last date.
            order: The names of all series in their causal order. On impact, a shock moves no series that comes before
                its own. The default is the order of the columns.
            level: The probability of the central credible band.

        Returns:
            A frame with a row for each (shock, series, step) and the columns `mean`, `median`, `lower` and `upper`, in
            the units of the responding series. So `.loc["RATE", "GDP"]` is the response of GDP to the shock of RATE.
        """
        steps = range(require_count("horizon", horizon, least=0) + 1)
        return self._bands(self._responses(len(steps), date, order), steps, level)

    def variance_decomposition(
        self, horizon: int = _STEPS, date: object = None, *, order: Order = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return each shock's share of the forecast error variance, as if one date's covariance lasted.

        Args:
            horizon: The last step. The first is 1 step ahead.
            date: The date whose covariance sets the size of the shocks. The default is the last date.
            order: The names of all series in their causal order, as for `impulse_responses`.
            level: The probability of the central credible band.

        Returns:
            A frame with a row for each (shock, series, step) and the columns `mean`, `median`, `lower` and `upper`. The
            shares lie between 0 and 1, and their means add up to one over the shocks.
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
        """Simulate the joint distribution of the next dates, allowing for outliers and the parameters' uncertainty.

        Args:
            horizon: The number of future dates.
            given: A scenario, which holds future values by name and by date or step (from 1), with NaN where a value is
                free. Every path goes through them, and they also reweight the parameters and the future volatilities.
            x: The regressors [horizon, K] on the future dates, if the fit has any.
            simulations: The number of simulated paths. The default is 20,000, and falls as low as 10,000 for many
                series and dates.
            seed: The seed of the random numbers.
            index: The future dates, as in `Posterior.forecast`.

        Returns:
            A `VARForecast` of the series' values, in the data's units.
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
        """Return the fit in plain numbers and text, ready for JSON.

        Returns:
            A dictionary with the entries that every fit has, and also `series` (the names), `covariance` (on the last
            date) and `explosive_share`. For a model with outliers, `outliers` lists the dates whose probability is
            above one half.
        """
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
