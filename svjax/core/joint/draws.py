"""A fit of several series by sampling, in arrays. A result holds one and presents it."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from svjax.core.joint.covariances import Covariance, CovariancePaths
from svjax.data.panel import Panel
from svjax.data.panel_checks import overlap_correlations
from svjax.errors import Caveat, ConvergenceWarning
from svjax.runtime.protocol import Arrays

#: Groups of names, each with their draws [chains, draws, names].
Quantities: TypeAlias = Iterator[tuple[list[str], np.ndarray]]

#: The rows after a fit, filtered. Its `particles` are those of the last date.
Filtered = TypeVar("Filtered", bound=Any)

_MOST_FOR_ALL_PAIRS, _FEWEST_SURVIVORS = 10, 20


@dataclass(frozen=True, eq=False)
class JointDraws(ABC, Generic[Filtered]):
    """A model fitted to a `panel`, with the warnings that the fit raised.

    An update leaves the arrays as they were sampled, and adds a `sequel`.

    Attributes:
        priors: As the user gave them, or the model's default ones.
        draws: The parameters [chains, draws, ...].
        figures: What else each draw has [chains, draws, ...], such as the last log variances.
        means: Arrays that are averages over all draws.
        paths: Those [chains, kept, ..., dates] of every `path_stride`-th draw.
    """

    panel: Panel
    caveats: tuple[Caveat, ...]
    priors: Any
    draws: Arrays
    figures: Arrays
    means: Arrays
    paths: Arrays
    path_stride: int
    stats: Arrays
    filtered: dict[int, Filtered] = field(default_factory=dict)

    #: The parameters that an update can only reweight, in words.
    reweighted: ClassVar[str]

    @abstractmethod
    def axes(self, name: str) -> tuple[str, ...]:
        """The axes of a parameter or a path, but for chain, draw and time."""

    @abstractmethod
    def coordinates(self) -> dict[str, pd.Index]:
        """The labels along each of those axes."""

    @abstractmethod
    def covariance_paths(self) -> Iterator[CovariancePaths]:
        """The covariances of the kept paths, in spans that together cover the `dates`."""

    @abstractmethod
    def last_covariance(self) -> Covariance:
        """That of the last date, from as many draws as there are."""

    @abstractmethod
    def identified(self) -> Quantities:
        """What convergence is judged on. No relabelling of the model's parts may change it."""

    @abstractmethod
    def _filter(self) -> Filtered:
        """Filter the panel's added rows."""

    @property
    def sequel(self) -> Filtered:
        """It follows from the draws and the rows alone, so no file holds it, and many small updates equal one."""
        if self.panel.added not in self.filtered:
            self.filtered[self.panel.added] = self._filter()
        return self.filtered[self.panel.added]

    def updated(self, panel: Panel) -> tuple[Self, str, list[Caveat]]:
        """The fit on a panel that extends its own, a note on how it was made, and any doubts about it."""
        later = replace(self, panel=panel, filtered={})
        survivors = later.sequel.particles.effective_families()
        note = f"Filtered over {panel.added:,} new row{'s' * (panel.added > 1)}; about {survivors:,.0f} draws survive."
        message = (
            f"only about {survivors:.0f} draws of the {self.reweighted} survive the new rows. "
            "Fit the whole table again."
        )
        return later, note, [Caveat(ConvergenceWarning, message)] * (survivors < _FEWEST_SURVIVORS)

    @property
    def presample(self) -> int:
        """How many of the first rows have no covariance."""
        return 0

    @property
    def dates(self) -> pd.Index:
        """The labels of the rows that have one."""
        return self.panel.y.index[self.presample :]

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws."""
        return next(iter(self.draws.values())).shape[:2]

    def kept(self, name: str) -> np.ndarray:
        """A path [N, ..., dates], or a parameter [N, ...] in the draws that kept their paths."""
        values = self.paths[name] if name in self.paths else self.draws[name][:, :: self.path_stride]
        return values.reshape(-1, *values.shape[2:])

    def named(self, name: str) -> tuple[list[str], np.ndarray]:
        """A parameter's numbers [chains, draws, numbers], under names such as "phi[USD]"."""
        coordinates = self.coordinates()
        places = itertools.product(*(map(str, coordinates[axis]) for axis in self.axes(name)))
        names = [f"{name}[{', '.join(place)}]" if place else name for place in places]
        return names, self.draws[name].reshape(*self.shape, -1)

    def compared(self) -> Arrays:
        """What a cross-check compares, each [chains, draws]."""
        return {name: draws[..., j] for names, draws in self.identified() for j, name in enumerate(names)}

    def covariance_on(self, date: int) -> Covariance:
        """That of one of the `dates`, by its position among them."""
        if date < len(self.dates) - 1:
            for span in self.covariance_paths():
                if date < span.g.shape[-1]:
                    return span.on(date)
                date -= span.g.shape[-1]
        return self.last_covariance()

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The kept paths [N, dates] of the covariance of two sums with these weights [m]."""
        return np.hstack([span.between(first, second) for span in self.covariance_paths()])

    def unit(self, series: object) -> np.ndarray:
        """The weights that pick one series."""
        return (np.arange(len(self.panel.names)) == self.panel.position(series)).astype(float)

    def _telling_pairs(self) -> np.ndarray:
        """All pairs of a few series. Of many, each with its closest one and with the most central one."""
        if (count := len(self.panel.names)) <= _MOST_FOR_ALL_PAIRS:
            return np.column_stack(np.triu_indices(count, 1))
        closeness = np.abs(overlap_correlations(self.panel.before_updates().values)) * (1 - np.eye(count))
        partners = closeness.argmax(axis=1), np.full(count, closeness.sum(axis=1).argmax())
        pairs = {(min(a, b), max(a, b)) for partner in partners for a, b in enumerate(partner) if a != b}
        return np.array(sorted(pairs))

    def covariance_quantities(self, when: str, covariance: Covariance) -> Quantities:
        """The log variances and the correlations of a covariance that every draw has."""
        names, pairs = self.panel.names, self._telling_pairs()
        log_variances, correlations = np.log(covariance.variances()), covariance.correlations(pairs)
        yield [f"the {when} log variance of {name}" for name in names], log_variances.reshape(*self.shape, -1)
        titles = [f"the {when} correlation of {names[a]} and {names[b]}" for a, b in pairs]
        yield titles, correlations.reshape(*self.shape, -1)
