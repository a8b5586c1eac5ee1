"""The draws of a posterior as named arrays, with their export, their storage and the filtering of later dates."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from svjax.core.fitted import Fitted, Stored
from svjax.core.particles import FilterStep
from svjax.core.settings import Settings
from svjax.core.storage.datasets import data_groups
from svjax.core.storage.inference_data import Group, coordinate, numbered, sample_stats, time_coordinate
from svjax.core.storage.netcdf import File
from svjax.core.storage.records import Record
from svjax.core.storage.specs import record_spec
from svjax.core.trust import Trust, UntrustedFilter
from svjax.data.time_index import TimeIndex
from svjax.errors import Caveat
from svjax.runtime.backend import computing
from svjax.runtime.protocol import Arrays
from svjax.runtime.seeds import seed_words

#: Groups of names, each with their draws [chains, draws, names].
Quantities: TypeAlias = Iterator[tuple[list[str], np.ndarray]]

#: The group of a saved file that holds each field.
GROUPS = {"draws": "posterior", "figures": "figures", "means": "means", "paths": "latent", "stats": "sample_stats"}


class FilteredDates(NamedTuple):
    """The result of filtering the dates that came after a fit.

    Attributes:
        particles: The particles on the last date.
        snapshots: For each added date, the values that the model's tables and plots need.
        survivors: The effective number of draws that the particles descend from.
        doubt: The first reason to distrust the filter, as a clause, or None.
    """

    particles: Any
    snapshots: list[Any]
    survivors: float = math.nan
    doubt: str | None = None


@dataclass(frozen=True, eq=False)
class Draws(Fitted):
    """The draws of a posterior. A model's subclass names their axes, and supplies the particle filter for updates.

    An update leaves the arrays as they were sampled, and filters the added dates.

    Attributes:
        priors: The priors as the user gave them, or the model's default ones.
        draws: The parameters [chains, draws, ...].
        figures: Other values of each draw [chains, draws, ...], such as the log variances on the last date.
        means: Arrays that are averages over all draws.
        paths: The latent paths [chains, kept, ..., dates] of every `path_stride`-th draw.
        stats: The sampler's statistics [chains, draws], such as acceptance rates.
        filtered: The result of filtering, by the number of added dates, once it has been computed.
        settings: The settings of the last run from scratch, without the priors. Older files lack them.
    """

    priors: Any
    draws: Arrays
    figures: Arrays
    means: Arrays
    paths: Arrays
    path_stride: int
    stats: Arrays
    filtered: dict[int, FilteredDates] = field(default_factory=dict)
    settings: Settings | None = field(default=None, kw_only=True)

    kind: ClassVar[str] = "JointPosterior"

    def axes(self, name: str) -> tuple[str, ...]:
        """Return the names of a parameter's or a path's axes, other than chain, draw and time."""
        return ()

    def coordinates(self) -> dict[str, pd.Index]:
        """Return the labels along each of the `axes`."""
        return {}

    def identified(self) -> Quantities:
        """Yield the quantities that convergence is judged on. Relabelling factors or shocks must not change them."""
        for name in self.draws:
            yield from self.varying(name)

    def compared(self) -> Arrays:
        """Return the draws [chains, draws] of each quantity that a cross-check compares."""
        return by_name(self.identified())

    @property
    def presample(self) -> int:
        """How many of the first dates have no latent values, because they only supply lags."""
        return 0

    @property
    def dates(self) -> pd.Index:
        """The labels of the dates that have latent values."""
        return self.dataset.y.index[self.presample :]

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws."""
        return next(iter(self.draws.values())).shape[:2]

    def pooled(self) -> Arrays:
        """Return the parameters and the figures [N, ...], with the chains laid end to end."""
        return {name: array.reshape(-1, *array.shape[2:]) for name, array in (self.draws | self.figures).items()}

    def kept(self, name: str) -> np.ndarray:
        """Return a path [N, ..., dates], or a parameter [N, ...] in the draws that kept their paths."""
        values = self.paths[name] if name in self.paths else self.draws[name][:, :: self.path_stride]
        return values.reshape(-1, *values.shape[2:])

    def named(self, name: str) -> tuple[list[str], np.ndarray]:
        """Return the names of a parameter's entries, such as "phi[USD]", and their draws [chains, draws, entries]."""
        coordinates = self.coordinates()
        places = itertools.product(*(map(str, coordinates[axis]) for axis in self.axes(name)))
        names = [f"{name}[{', '.join(place)}]" if place else name for place in places]
        return names, self.draws[name].reshape(*self.shape, -1)

    def varying(self, name: str) -> Quantities:
        """Yield the names and the draws of a parameter's entries that aren't fixed, if it has any."""
        names, draws = self.named(name)
        varies = (draws != draws[:1, :1]).any(axis=(0, 1))
        if varies.any():
            yield np.array(names)[varies].tolist(), draws if varies.all() else draws[..., varies]

    @abstractmethod
    def starting_particles(self, generator: np.random.Generator) -> Any:
        """Return the `Particles` on the last fitted date from which the added dates are filtered."""

    @abstractmethod
    def filter_step(self, particles: Any, position: int, generator: np.random.Generator) -> FilterStep:
        """Move the particles to the next date, which has this position in the data, and take in its values."""

    @abstractmethod
    def snapshot(self, step: FilterStep, generator: np.random.Generator) -> Any:
        """Return what to keep of one filtered date, for the tables and plots that show it."""

    def filter_added_dates(self, generator: np.random.Generator, strict: bool = False) -> FilteredDates:
        """Take each date that came after the fit into the particles. If `strict`, a doubt raises `UntrustedFilter`."""
        snapshots = []
        reason = None
        with computing("Updating"):
            particles = self.starting_particles(generator)
            trust = Trust.of(particles)
            for position in range(self.dataset.fitted_length, len(self.dataset.y)):
                step = self.filter_step(particles, position, generator)
                if reason is None and (doubt := trust.doubt(step)):
                    reason = doubt.describe(self.dataset.time.name(position))
                    if strict:
                        raise UntrustedFilter(reason)
                particles = step.particles
                snapshots.append(self.snapshot(step, generator))
        return FilteredDates(particles, snapshots, step.survivors, reason)

    def _update_generator(self, seed: int) -> np.random.Generator:
        return np.random.default_rng(seed_words(seed, self.dataset.fitted_length))

    @property
    def filtered_dates(self) -> FilteredDates:
        """The result of filtering the added dates.

        It is computed on demand from the fit's last date. So no file needs to hold it, and many small updates give the
        same result as one large update.
        """
        added = self.dataset.added
        if added not in self.filtered:
            self.filtered[added] = self.filter_added_dates(self._update_generator(seed=0))
        return self.filtered[added]

    @property
    def snapshots(self) -> list[Any]:
        """The `snapshot` of each date that was added after the fit."""
        return self.filtered_dates.snapshots if self.dataset.added else []

    def updated(self, dataset: Any, seed: int, strict: bool = False) -> tuple[Self, FilteredDates]:
        """Return the fit on data that extend its own, and the filter's result. If `strict`, a doubt raises an error."""
        later = replace(self, dataset=dataset, filtered={})
        later.filtered[dataset.added] = later.filter_added_dates(self._update_generator(seed=0), strict)
        return later, later.filtered_dates

    def labelled(self, arrays: Mapping[str, np.ndarray], *last_axes: str) -> Group:
        """Return arrays [chains, draws, ...] as a group, with the names of their axes and their coordinates."""
        group: Group = {name: (("chain", "draw", *self.axes(name), *last_axes), part) for name, part in arrays.items()}
        coordinates = self.coordinates()
        for axis in dict.fromkeys(axis for name in arrays for axis in self.axes(name)):
            group |= coordinate(axis, coordinates[axis])
        return group

    def at_paths(self, arrays: Mapping[str, np.ndarray]) -> Group:
        """Return arrays [chains, kept, ..., dates] as a group, on the draws that kept their paths."""
        dates = self.dates[: next(iter(arrays.values())).shape[-1]]
        places = numbered(self.shape, self.path_stride) | time_coordinate(TimeIndex(dates))
        return self.labelled(arrays, "time") | places

    def arviz_groups(self, with_paths: bool = False) -> dict[str, Group]:
        """Return the groups in ArviZ's layout. `with_paths` puts the paths among the draws that kept them."""
        step = self.path_stride if with_paths else 1
        groups = {
            "posterior": self.labelled({name: draws[:, ::step] for name, draws in self.draws.items()}),
            "sample_stats": sample_stats(self.stats, self.shape, step),
        }
        if with_paths:
            groups["posterior"] |= self.at_paths(self.paths)
        else:
            groups["posterior"] |= numbered(self.shape, 1)
            groups["latent"] = self.at_paths(self.paths)
        return groups | data_groups(self.dataset)

    def stored(self, facts: Mapping[str, Any]) -> Stored:
        groups = self.arviz_groups()
        for part in ("figures", "means"):
            arrays = getattr(self, part).items()
            groups[part] = {name: (tuple(f"{name}_{j}" for j in range(array.ndim)), array) for name, array in arrays}
        record = {
            "priors": record_spec(self.priors),
            "arrays": {part: list(getattr(self, part)) for part in GROUPS},
            "path_stride": self.path_stride,
        }
        if self.settings is not None:
            record["settings"] = self.settings.recorded()
        return Stored(record, groups)

    @classmethod
    def _locations(cls, record: Record) -> dict[str, dict[str, str]]:
        """Return the path of each array within a saved file, by its field and then by its name."""
        return {part: {name: f"{group}/{name}" for name in record["arrays"][part]} for part, group in GROUPS.items()}

    @classmethod
    def restored(cls, dataset: Any, caveats: tuple[Caveat, ...], priors: Any, record: Record, file: File) -> Self:
        arrays = {
            part: {name: file[location][...] for name, location in locations.items()}
            for part, locations in cls._locations(record).items()
        }
        arrays["stats"] = {name: values.astype(float) for name, values in arrays["stats"].items()}
        settings = Settings(**record["settings"]) if "settings" in record else None
        return cls(dataset, caveats, priors, path_stride=record["path_stride"], settings=settings, **arrays)  # type: ignore[arg-type]


def by_name(quantities: Iterable[tuple[list[str], np.ndarray]]) -> Arrays:
    """Return each quantity's draws [chains, draws] under its name."""
    return {name: draws[..., place] for names, draws in quantities for place, name in enumerate(names)}
