"""The draws of a model of several series, and the covariances that they imply."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from svjax.core.draws import Draws, Quantities
from svjax.core.joint.covariances import Covariance, CovariancePaths
from svjax.data.collinearity import overlap_correlations
from svjax.data.panel import Panel

_MOST_FOR_ALL_PAIRS = 10


@dataclass(frozen=True, eq=False)
class JointDraws(Draws):
    """The draws of a model that was fitted to a table."""

    dataset: Panel

    @property
    def panel(self) -> Panel:
        """The checked table that the model was fitted to."""
        return self.dataset

    @abstractmethod
    def covariance_paths(self) -> Iterator[CovariancePaths]:
        """Yield the covariances of the kept paths, in spans that together cover the `dates`."""

    @abstractmethod
    def last_covariance(self) -> Covariance:
        """Return the covariance on the last date, from as many draws as there are."""

    def covariance_on(self, date: int) -> Covariance:
        """Return the covariance on one of the `dates`, by its position among them."""
        if date < len(self.dates) - 1:
            for span in self.covariance_paths():
                if date < span.g.shape[-1]:
                    return span.on(date)
                date -= span.g.shape[-1]
        return self.last_covariance()

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return draws [N, dates] of the covariance between two weighted sums, whose weights [m] are given."""
        return np.hstack([span.between(first, second, self.dataset.trading) for span in self.covariance_paths()])

    def traded_variance(self, weights: np.ndarray) -> np.ndarray:
        """Return draws [N, dates] of the variance of a sum with these weights [m], given that it trades on the date."""
        return self.between(weights, weights) / self.dataset.trading.share(weights)

    def annual_factor(self, weights: np.ndarray, annualise: float | bool | None) -> float:
        """Return the factor that annualises the volatility of a sum with these weights [..., m]."""
        return self.dataset.time.annual_factor(annualise, self.dataset.trading.share(weights))

    def unit(self, series: object) -> np.ndarray:
        """Return the weights [m] that pick the series with this name."""
        return (np.arange(len(self.dataset.names)) == self.dataset.position(series)).astype(float)

    def _monitored_pairs(self) -> np.ndarray:
        """Return the pairs [pairs, 2] of series whose correlations convergence is judged on.

        With few series these are all pairs. With many, each series is paired with the one that it is most correlated
        with, and with the one that is most correlated with all the others.
        """
        count = len(self.dataset.names)
        if count <= _MOST_FOR_ALL_PAIRS:
            return np.column_stack(np.triu_indices(count, 1))
        closeness = np.abs(overlap_correlations(self.dataset.before_updates().values)) * (1 - np.eye(count))
        partners = closeness.argmax(axis=1), np.full(count, closeness.sum(axis=1).argmax())
        pairs = {(min(a, b), max(a, b)) for partner in partners for a, b in enumerate(partner) if a != b}
        return np.array(sorted(pairs))

    def covariance_quantities(self, when: str, covariance: Covariance) -> Quantities:
        """Yield each draw's log variances and correlations on one date. `when` names that date, such as "last"."""
        names, pairs = list(self.dataset.names), self._monitored_pairs()
        titles = [f"the {when} log variance of {name}" for name in names]
        yield titles, np.log(covariance.variances()).reshape(*self.shape, -1)
        titles = [f"the {when} correlation of {names[a]} and {names[b]}" for a, b in pairs]
        yield titles, covariance.correlations(pairs).reshape(*self.shape, -1)
