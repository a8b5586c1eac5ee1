"""One series' sampling from start to finish: the choice of sampler, the fall-back, and the length of the run."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from svjax.core.convergence import judge_draws, wants_more
from svjax.core.run import PosteriorRun
from svjax.core.settings import Settings
from svjax.data.observations import Observations
from svjax.data.zeros import require_finite_logs
from svjax.errors import Caveat, ConvergenceWarning, InputError, note
from svjax.limits import require_memory
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.posterior import Posterior
from svjax.models.univariate.sampler.adapter import SeriesSampler, SeriesState, scattered_state
from svjax.models.univariate.sampler.gibbs.sampler import build_gibbs
from svjax.models.univariate.sampler.nuts import build_nuts
from svjax.models.univariate.sampler.target import Target, build_target, coefficients_apart, with_shortcuts
from svjax.models.univariate.sampler.transport import Transport, has_density, unplaced_state
from svjax.runtime.chains import Chains
from svjax.runtime.checkpoints import Saved
from svjax.runtime.protocol import Arrays
from svjax.volatility import Priors
from svjax.volatility.space import build_space, cast
from svjax.volatility.spec import beyond_the_mixture

# The transport sampler moves all parameters at once, which fails for many. Gibbs draws coefficients exactly.
_MOST_COEFFICIENTS = 8
_LEAST_ACCEPTANCE, _FEWEST_TO_JUDGE = {"proposal_acceptance": 0.1, "path_acceptance": 0.25}, 25
_SINGLE_PRECISION_LIMITS = (1e-12, 1e12)


class SamplingRun(PosteriorRun[Posterior]):
    """One series' run. A run `like` it speeds up its start."""

    def __init__(
        self, observations: Observations, caveats: list[Caveat], settings: Settings, like: "SamplingRun | None" = None
    ) -> None:
        super().__init__(observations.model, caveats, settings)
        self.observations, self.priors = observations, Priors() if settings.priors is None else settings.priors
        require_finite_logs(observations.values, settings.offset)
        low, high = _SINGLE_PRECISION_LIMITS
        if settings.dtype == "float32" and not low < np.nanmax(np.abs(observations.values)) < high:
            raise InputError('y is too large or too small to be squared in float32. Rescale it, or use "float64".')
        self.space = build_space(observations.layout, self.priors, observations.data)
        many = len(self.space.free_coefficients) > _MOST_COEFFICIENTS and not coefficients_apart(self.space)
        if settings.sweep == "textbook":
            offset = "" if settings.offset is None else f" and the offset {settings.offset:g}"
            self.notes = (f"The textbook sweep, with {settings.mixture or 10} components{offset}, is approximate.",)
        self._start(settings.method or ("gibbs" if many else "transport"), None if like is None or like.notes else like)

    def _pair(self, warmup: int) -> object:
        """The method's init/step pair."""
        settings, observations = self.settings, self.observations
        if self.target is not None:
            return (
                build_nuts(self.target, warmup) if self.method == "nuts" else Transport(self.target, np.int32(warmup))
            )
        if self.method == "gibbs":
            space, data = cast((self.space, observations.padded), settings.dtype)
            return build_gibbs(space, data, warmup, **settings.options)
        from svjax.models.univariate.reference import plain, require_built_in
        from svjax.models.univariate.reference_sampler import ReferenceSampler

        require_built_in(observations.model)
        space = build_space(observations.layout, self.priors, observations.data, plain)
        return ReferenceSampler(cast(space, float), cast(observations.data, float), warmup, bool(settings.centred))

    def _sampler(self, warmup: int) -> SeriesSampler:
        data = self.observations.data if self.method == "numpyro" else self.observations.padded
        return SeriesSampler(self._pair(warmup), cast(data.w, self.settings.dtype))

    def _start(self, method: str, like: "SamplingRun | None" = None) -> None:
        """Begin afresh with this sampler."""
        self.method, (plan, self.most_doublings) = method, self.settings.plan(method, len(self.observations.y))
        remedy = "Lower draws or chains, use thin, leave out keep_paths"
        require_memory(plan.memory(len(self.space.names)), "This run", remedy)
        self.target: Target | None = None
        if method in ("transport", "nuts"):
            near = None if like is None else like.target
            self.target = build_target(self.space, self.observations.padded, self.settings.dtype, near)
        sampler = self._sampler(plan.warmup)
        start: Callable[[np.ndarray], SeriesState] = partial(scattered_state, sampler)
        if self.target is not None and method == "transport":
            earlier = like.chains.progress.states[0] if like is not None and like.method == method else None
            start = partial(unplaced_state, self.target, like=earlier)
        self.chains = Chains(sampler, start, plan)

    def _named_draws(self) -> Arrays:
        space = self.space
        names = tuple(dict.fromkeys(self.observations.model.parameters + space.names))
        draws = space.layout.values(self.chains.draws().draws, names)
        return {name: np.full(d.shape, space.fixed[name]) if name in space.fixed else d for name, d in draws.items()}

    def _free_draws(self) -> Arrays:
        """What convergence is judged on: the free parameters, or without any the end of the path."""
        free = {name: values for name, values in self._named_draws().items() if name in self.space.free}
        return free or {"the last h": self.chains.draws().figures["last_h"]}

    def _approximation_is_poor(self) -> bool:
        progress = self.chains.progress
        unplaced = any(not block.draws["sigma"].all() for block in progress.blocks[-1:])
        if unplaced or not all(map(has_density, progress.states)):
            return True
        return progress.late_sweeps >= _FEWEST_TO_JUDGE and any(
            progress.late_stats[name].min() < least * progress.late_sweeps for name, least in _LEAST_ACCEPTANCE.items()
        )

    def wants_more(self) -> bool:
        return wants_more(self._free_draws())

    def decide(self) -> None:
        warmed_up = self.chains.progress.sweeps >= self.chains.plan.warmup
        if self.method == "transport" and warmed_up and self._approximation_is_poor():
            other = "NUTS" if beyond_the_mixture(self.observations.model) else "Gibbs"
            self.notes = (f"The transport sampler's approximation is poor for this series, so {other} ran instead.",)
            note(self.notes[0])
            self._start(other.lower())
        else:
            super().decide()

    def _coordinates(self) -> dict[str, Any]:
        """What a sampler in whitened coordinates has fitted to the series, in the order of the checkpoint."""
        return OrderedDict((name, getattr(self.target, name)) for name in ("moments", "level", "mode") if self.target)

    def _restore_coordinates(self, saved: Saved) -> None:
        if self.target is not None:
            # Found afresh, the coordinates could differ a little from those that the saved states are in.
            self.target = with_shortcuts(replace(self.target, **saved.like(self._coordinates())))
            self.chains.sampler = jax.device_put(self._sampler(self.chains.plan.warmup))

    def _data(self) -> dict[str, object]:
        seen = self.observations
        return {"y": seen.y, "x": seen.x, "w": seen.volatility_design, "zeros": seen.zeros.kind}

    def posterior(self) -> Posterior:
        """The result, from the draws so far."""
        chains, (_, stats, figures), volatility = self.chains, self.chains.draws(), self.chains.means()["volatility"]
        observations, is_variance = self.observations, self.observations.model.observation is None
        caveats = judge_draws(self._free_draws(), stats, is_variance)
        if not np.isfinite(volatility if is_variance else figures["last_h"]).all():
            message = "The volatility isn't finite. Look for zeros or errors in the data."
            caveats.append(Caveat(ConvergenceWarning, message))
        found, converged = self._verdict(caveats)
        draws, paths, stride, last_h = (
            self._named_draws(),
            chains.paths["h"],
            chains.plan.path_stride,
            figures["last_h"],
        )
        if observations.w is not None:  # The chains kept g, for the sake of the mean volatility.
            slopes, w = observations.layout.params(draws).volatility_coefficients, observations.data.w
            paths, last_h = (paths - slopes[:, ::stride] @ w.T).astype(paths.dtype), last_h - slopes @ w[-1]
        fitted = PosteriorDraws(observations, found, self.priors, draws, paths, stride, stats, last_h, volatility)
        return Posterior(fitted, self.method, converged, self.settings.seed, self.notes)
