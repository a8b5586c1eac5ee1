"""The sampling of one series: the choice of sampler, the fall-back to another, and the length of the run."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import jax
import numpy as np

from svjax.core.continuation import Continuation
from svjax.core.convergence import FEWEST_EFFECTIVE_PER_CHAIN
from svjax.core.draws import Quantities
from svjax.core.run import DrawSize, PosteriorRun, Start
from svjax.core.settings import RunLength, Settings
from svjax.data.observations import Observations
from svjax.data.zeros import require_finite_logs
from svjax.errors import BoundaryWarning, Caveat, ConvergenceWarning, InputError, note
from svjax.models.univariate.draws import PosteriorDraws, judged_quantities
from svjax.models.univariate.posterior import Posterior
from svjax.models.univariate.sampler.adapter import SeriesSampler
from svjax.models.univariate.sampler.gibbs.sampler import build_gibbs
from svjax.models.univariate.sampler.nuts import build_nuts
from svjax.models.univariate.sampler.target import Target, build_target, coefficients_apart, target_call, with_shortcuts
from svjax.models.univariate.sampler.transport import Transport, has_density, recalling, unplaced_state
from svjax.runtime.checkpoints import Saved
from svjax.runtime.lanes import Pending
from svjax.runtime.protocol import Arrays
from svjax.runtime.starts import scattered_state
from svjax.volatility import Model, Priors
from svjax.volatility.params import ABSURD_SIGMA
from svjax.volatility.space import ParameterSpace, build_space, cast
from svjax.volatility.spec import beyond_the_mixture

_TEXTBOOK_RUN = RunLength(draws=25_000, warmup=1000, doublings=1)
_WANTED_EFFECTIVE = 1000
_WITH_TARGET = ("transport", "nuts")  # These samplers start with a search for the mode.
# The transport sampler moves all parameters at once, which fails for many. Gibbs draws coefficients exactly.
_MOST_COEFFICIENTS = 8
# Below these rates in the later warm-up, the transport sampler gives way to another.
_LEAST_ACCEPTANCE = {"proposal_acceptance": 0.1, "path_acceptance": 0.25}
# With fewer distinct earlier draws than this for each parameter, they give a worse proposal than the mode does.
_DRAWS_PER_PARAMETER = 40
_FEWEST_SWEEPS_TO_JUDGE = 25
_SINGLE_PRECISION_LIMITS = (1e-12, 1e12)


def _sigma_caveats(sigma: np.ndarray, is_variance: bool) -> list[Caveat]:
    """Return a warning if the draws of a free sigma run off or reach zero. Unless `is_variance`, h has any scale."""
    if sigma.size < FEWEST_EFFECTIVE_PER_CHAIN:
        return []
    low, median = np.quantile(sigma, [0.025, 0.5])
    if is_variance and median > ABSURD_SIGMA:
        message = f"sigma ran off to {median:.3g}. Look for zeros, repeated values or errors in the data."
        return [Caveat(ConvergenceWarning, message)]
    if low < 0.2 * median:  # A density that is flat at zero gives 0.05, and one that avoids zero over 0.4.
        message = (
            "The posterior of sigma reaches the boundary at 0: the data show little sign of changing "
            "volatility, and phi mostly reflects its prior."
        )
        return [Caveat(BoundaryWarning, message)]
    return []


def _default_method(space: ParameterSpace) -> str:
    """Return the fastest exact sampler of these parameters."""
    has_many = len(space.free_coefficients) > _MOST_COEFFICIENTS and not coefficients_apart(space)
    return "gibbs" if has_many else "transport"


class SeriesRun(PosteriorRun):
    """The `PosteriorRun` of a one-series `Model`."""

    dataset: Observations
    methods: ClassVar = {
        "transport": RunLength(draws=1000, warmup=200, doublings=4),
        "gibbs": RunLength(draws=2500, warmup=1000, doublings=3),
        "nuts": RunLength(draws=1000, warmup=500, doublings=2),
        "numpyro": RunLength(draws=1000, warmup=1000, doublings=2),
    }
    short_warmups: ClassVar = {"transport": 50, "gibbs": 250, "nuts": 150}
    method_options: ClassVar = {"sweep": "gibbs", "mixture": "gibbs", "offset": "gibbs", "centred": "numpyro"}
    single_precision = ("transport", "gibbs", "nuts")
    priors_type = Priors
    draws_type = PosteriorDraws
    posterior_type = Posterior
    chance_share = 0.0

    def __init__(
        self,
        dataset: Observations,
        caveats: list[Caveat],
        settings: Settings,
        previous: "SeriesRun | None" = None,
        continuation: Continuation | None = None,
        target: Target | None = None,
    ) -> None:
        self._batch_target = target  # A batch has searched for the mode already.
        require_finite_logs(dataset.values, settings.offset)
        low, high = _SINGLE_PRECISION_LIMITS
        if settings.dtype == "float32" and not low < np.nanmax(np.abs(dataset.values)) < high:
            raise InputError('y is too large or too small to be squared in float32. Rescale it, or use "float64".')
        # A run that had to change its sampler is no good start.
        previous = None if previous is None or previous.notes else previous
        super().__init__(dataset, caveats, settings, previous, continuation)
        if settings.sweep == "textbook":
            offset = "" if settings.offset is None else f" and the offset {settings.offset:g}"
            self.notes = (f"The textbook sweep, with {settings.mixture or 10} components{offset}, is approximate.",)

    @classmethod
    def checked(cls, settings: Settings, model: Model) -> Settings:
        settings = super().checked(settings, model)
        if settings.method == "numpyro":
            from svjax.models.univariate.reference import require_built_in

            require_built_in(model)
        return settings

    @classmethod
    def in_batch(cls, dataset: Observations, caveats: list[Caveat], settings: Settings) -> "SeriesRun | Pending":
        space = build_space(dataset.layout, Priors() if settings.priors is None else settings.priors, dataset.data)
        if (settings.method or _default_method(space)) not in _WITH_TARGET:
            return cls(dataset, caveats, settings)
        search = target_call(space, dataset.padded, settings.dtype)
        return Pending(search, lambda target: cls(dataset, caveats, settings, target=cast(target, settings.dtype)))

    @cached_property
    def space(self) -> ParameterSpace:
        """The model's parameters with their priors."""
        return build_space(self.dataset.layout, self.priors, self.dataset.data)

    def _default_method(self) -> str:
        return _default_method(self.space)

    def _default_length(self) -> RunLength:
        return _TEXTBOOK_RUN if self.settings.sweep == "textbook" else super()._default_length()

    def _draw_size(self) -> DrawSize:
        length, numbers = len(self.dataset.y), len(self.space.names)
        return DrawSize(length, 1, numbers, bytes_per_number=50, work_bytes=500, fewest_paths=50)

    def _pair(self, warmup: int) -> object:
        """Return the init/step pair of `self.method`."""
        settings, observations = self.settings, self.dataset
        if self.target is not None:
            is_nuts = self.method == "nuts"
            return build_nuts(self.target, warmup) if is_nuts else Transport(self.target, np.int32(warmup))
        if self.method == "gibbs":
            space, data = cast((self.space, observations.padded), settings.dtype)
            return build_gibbs(space, data, warmup, **settings.method_options)
        from svjax.core.reference.sites import plain
        from svjax.models.univariate.reference import reference_sampler

        space = build_space(observations.layout, self.priors, observations.data, plain)
        return reference_sampler(cast(space, float), cast(observations.data, float), warmup, bool(settings.centred))

    def _adapted_pair(self, warmup: int) -> SeriesSampler:
        """Return the pair of `self.method` as the runtime sees it."""
        data = self.dataset.data if self.method == "numpyro" else self.dataset.padded
        return SeriesSampler(self._pair(warmup), cast(data.w, self.settings.dtype))

    def _sampler(self, warmup: int) -> tuple[SeriesSampler, Start]:
        previous = self._previous
        self.target: Target | None = None
        if self.method in _WITH_TARGET:
            near = None if previous is None else previous.target
            self.target = self._batch_target or build_target(self.space, self.dataset.padded, self.settings.dtype, near)
        sampler = self._adapted_pair(warmup)
        if self.target is None or self.method == "nuts":
            return sampler, partial(scattered_state, sampler)
        tuned = previous.chains.progress.states[0] if previous is not None and previous.method == self.method else None
        return sampler, partial(unplaced_state, self.target, like=tuned)

    def _continued_start(self, sampler: Any, start: Start, draw: Callable[[int], Arrays], words: np.ndarray) -> Any:
        state = start(words)
        if self.target is not None:  # Its coordinates are fitted to today's data, and give a better start.
            return state
        last = draw(state.h.size)
        params, h = cast((self.dataset.layout.params(last), last["h"]), self.settings.dtype)
        return state._replace(params=params, h=h)

    def _recalling(self, state: Any, draws: Arrays) -> Any:
        if self.target is None or self.method == "nuts" or not self.space.free:
            return state
        if len(np.unique(draws[self.space.free[0]])) < _DRAWS_PER_PARAMETER * len(self.space.free):
            return state
        return recalling(self.target, state, cast({name: draws[name] for name in self.space.free}, self.settings.dtype))

    def _approximation_is_poor(self) -> bool:
        """Return whether the transport sampler has found no start, or refuses nearly all its moves."""
        progress = self.chains.progress
        is_unplaced = any(not block.draws["sigma"].all() for block in progress.blocks[-1:])
        if is_unplaced or not all(map(has_density, progress.states)):
            return True
        return progress.late_sweeps >= _FEWEST_SWEEPS_TO_JUDGE and any(
            progress.late_stats[name].min() < least * progress.late_sweeps for name, least in _LEAST_ACCEPTANCE.items()
        )

    def decide(self) -> None:
        warmed_up = self.chains.progress.sweeps >= self.chains.plan.warmup
        if self.method == "transport" and warmed_up and self._approximation_is_poor():
            other = "NUTS" if beyond_the_mixture(self.dataset.model) else "Gibbs"
            self.notes = (f"The transport sampler's approximation is poor for this series, so {other} ran instead.",)
            note(self.notes[0])
            self._start(other.lower())
        else:
            super().decide()

    def wants_more(self) -> bool:
        return self.mixing().falls_short_of(_WANTED_EFFECTIVE if self.continuation is None else 0)

    def _coordinates(self) -> dict[str, Any]:
        # JAX would sort the keys of a plain dict, and checkpoints hold these in this order.
        return OrderedDict((name, getattr(self.target, name)) for name in ("moments", "level", "mode") if self.target)

    def _restore_coordinates(self, saved: Saved) -> None:
        if self.target is not None:
            # Found afresh, the coordinates could differ a little from those that the saved states are in.
            self.target = with_shortcuts(replace(self.target, **saved.like(self._coordinates())))
            self.chains.sampler = jax.device_put(self._adapted_pair(self.chains.plan.warmup))

    def _named_draws(self) -> Arrays:
        """Return each parameter's draws [chains, draws]. Those of a fixed one are its value to the last digit."""
        space = self.space
        names = tuple(dict.fromkeys(self.dataset.model.parameters + space.names))
        draws = space.layout.values(self.chains.draws().draws, names)
        return draws | {name: np.full(draws[name].shape, value) for name, value in space.fixed.items()}

    def _judged(self) -> Quantities:
        return judged_quantities(self._named_draws(), self.space.free, self.chains.draws().figures["last_h"])

    def _draws(self) -> PosteriorDraws:
        chains, observations, draws = self.chains, self.dataset, self._named_draws()
        _, stats, figures = chains.draws()
        paths, last_h, stride = chains.paths["h"], figures["last_h"], chains.plan.path_stride
        if observations.w is not None:  # The chains kept g, for the sake of the mean volatility.
            slopes, w = observations.layout.params(draws).volatility_coefficients, observations.data.w
            paths = (paths - slopes[:, ::stride] @ w.T).astype(paths.dtype)
            last_h = last_h - slopes @ w[-1]
        return PosteriorDraws(
            observations, (), self.priors, draws, {"last_h": last_h}, chains.means(), {"h": paths}, stride, stats
        )

    def _doubts(self, fitted: PosteriorDraws) -> list[Caveat]:
        is_variance = self.dataset.model.observation is None
        found = _sigma_caveats(fitted.draws["sigma"], is_variance) if "sigma" in self.space.free else []
        if is_variance and not np.isfinite(fitted.means["volatility"]).all():
            message = "The volatility isn't finite. Look for zeros or errors in the data."
            found.append(Caveat(ConvergenceWarning, message))
        return found
