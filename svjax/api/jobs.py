"""One series' sampling from start to finish: the choice of sampler, the fall-back, and the length of the run."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from svjax.api.verdicts import judge_draws, wants_more
from svjax.errors import ConvergenceWarning, InputError, note, require_choice, require_count
from svjax.limits import require_memory
from svjax.model import Priors
from svjax.model.params import to_values
from svjax.model.space import build_space, cast
from svjax.results.doubts import Doubt
from svjax.results.observations import Observations
from svjax.results.posterior import Posterior
from svjax.results.zeros import require_finite_logs
from svjax.samplers._gibbs.sampler import build_gibbs
from svjax.samplers._nuts import build_nuts
from svjax.samplers._runner import Chains, Plan
from svjax.samplers._target import LogDensity, build_target
from svjax.samplers._transport import Transport


class _Defaults(NamedTuple):
    draws: int
    warmup: int
    doublings: int


_DEFAULTS = {
    "transport": _Defaults(1000, 200, 4),
    "gibbs": _Defaults(2500, 1000, 3),
    "nuts": _Defaults(1000, 500, 2),
    "numpyro": _Defaults(1000, 1000, 2),
}
SAMPLERS = tuple(_DEFAULTS)
_TEXTBOOK = _Defaults(25_000, 1000, 1)
_OWNERS = {"sweep": "gibbs", "mixture": "gibbs", "offset": "gibbs", "centred": "numpyro"}
# The transport sampler moves all parameters at once, which fails for many. Gibbs draws coefficients exactly.
_MOST_COEFFICIENTS = 8
_LEAST_ACCEPTANCE, _FEWEST_TO_JUDGE = {"proposal_acceptance": 0.1, "path_acceptance": 0.25}, 25
_SINGLE_PRECISION_LIMITS = (1e-12, 1e12)


@dataclass(frozen=True)
class Settings:
    """The arguments of `sample` that decide its draws, but for the data and the model."""

    priors: Priors | None = None
    method: str | None = None
    draws: int | None = None
    warmup: int | None = None
    chains: int = 4
    thin: int = 1
    seed: int = 0
    keep_paths: bool = False
    dtype: Any = "float64"
    sweep: str | None = None
    mixture: int | None = None
    offset: float | None = None
    centred: bool | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, (None, *SAMPLERS))
        for name, least in {"draws": 1, "warmup": 0, "chains": 1, "thin": 1, "seed": 0}.items():
            if name not in ("draws", "warmup") or getattr(self, name) is not None:
                object.__setattr__(self, name, require_count(name, getattr(self, name), least))
        name = getattr(self.dtype, "__name__", str(self.dtype))
        require_choice("dtype", name, ("float64", "float32"))
        object.__setattr__(self, "dtype", name)
        for option in self.options:
            object.__setattr__(self, "method", self.method or _OWNERS[option])
            if self.method != _OWNERS[option]:
                raise InputError(f'{option}= belongs to method="{_OWNERS[option]}", not to "{self.method}".')
        if self.method == "numpyro" and self.dtype == "float32":
            raise InputError('The NumPyro reference runs in float64 only. For float32 use method="nuts".')

    @property
    def options(self) -> dict[str, Any]:
        """The given options that belong to one method."""
        return {name: value for name in _OWNERS if (value := getattr(self, name)) is not None}


class Job:
    """A run in progress. Make and advance it inside the precision context. A job `like` it speeds up its start."""

    def __init__(
        self, observations: Observations, doubts: list[Doubt], settings: Settings, like: "Job | None" = None
    ) -> None:
        self.settings, self.priors = settings, Priors() if settings.priors is None else settings.priors
        self.observations, self.doubts = observations, doubts
        require_finite_logs(observations.values, settings.offset)
        low, high = _SINGLE_PRECISION_LIMITS
        if settings.dtype == "float32" and not low < np.nanmax(np.abs(observations.values)) < high:
            raise InputError('y is too large or too small to be squared in float32. Rescale it, or use "float64".')
        self.space = build_space(observations.model, self.priors, observations.regressors, observations.data)
        many = len(self.space.free_among(*observations.coefficient_names)) > _MOST_COEFFICIENTS
        self.notes: tuple[str, ...] = ()
        if settings.sweep == "textbook":
            offset = "" if settings.offset is None else f" and the offset {settings.offset:g}"
            self.notes = (f"The textbook sweep, with {settings.mixture or 10} components{offset}, is approximate.",)
        self.finished = False
        self._target: LogDensity | None = None if like is None or like.notes else like._target
        self.start(settings.method or ("gibbs" if many else "transport"))
        if like is not None and like.method == self.method == "transport":
            pairs = zip(self.chains.progress.states, like.chains.progress.states, strict=True)
            self.chains.progress = self.chains.progress._replace(states=[new._tuned_like(old) for new, old in pairs])

    def _sampler(self, warmup: int) -> Any:
        settings, observations = self.settings, self.observations
        if self.method == "numpyro":
            from svjax.samplers._reference import plain
            from svjax.samplers._reference_sampler import ReferenceSampler

            space = build_space(observations.model, self.priors, observations.regressors, observations.data, plain)
            return ReferenceSampler(cast(space, float), cast(observations.data, float), warmup, bool(settings.centred))
        if self.method == "gibbs":
            space, data = cast((self.space, observations.padded), settings.dtype)
            return build_gibbs(space, data, warmup, **settings.options)
        self._target = target = build_target(self.space, observations.padded, settings.dtype, self._target)
        return build_nuts(target, warmup) if self.method == "nuts" else Transport(target, np.int32(warmup))

    def start(self, method: str) -> None:
        """Begin afresh with this sampler."""
        settings, self.method = self.settings, method
        defaults = _TEXTBOOK if settings.sweep == "textbook" else _DEFAULTS[method]
        self._most_doublings = defaults.doublings if settings.draws is None else 0
        warmup = defaults.warmup if settings.warmup is None else settings.warmup
        counts = settings.draws or defaults.draws, warmup, settings.chains, settings.thin, settings.seed
        plan = Plan(*counts, bool(settings.keep_paths), len(self.observations.y))
        require_memory(
            plan.memory(len(self.space.names)), "This run", "Lower draws or chains, use thin, leave out keep_paths"
        )
        self.chains = Chains(self._sampler(warmup), plan)

    def _named_draws(self) -> dict[str, np.ndarray]:
        space = self.space
        names = tuple(dict.fromkeys(self.observations.model.parameters + space.names))
        draws = to_values(self.chains.draws().params, names, space.coefficient_names)
        return {name: np.full(d.shape, space.fixed[name]) if name in space.fixed else d for name, d in draws.items()}

    def _free_draws(self) -> dict[str, np.ndarray]:
        """What convergence is judged on: the free parameters, or without any the end of the path."""
        free = {name: values for name, values in self._named_draws().items() if name in self.space.free}
        return free or {"the last h": self.chains.draws().last_h}

    def _approximation_is_poor(self) -> bool:
        progress = self.chains.progress
        unplaced = any(not block.params.sigma.all() for block in progress.blocks[-1:])
        if unplaced or not all(np.isfinite(state.point.frame.score) for state in progress.states):
            return True
        return progress.late_sweeps >= _FEWEST_TO_JUDGE and any(
            np.min(getattr(progress.late_info, name)) < least * progress.late_sweeps
            for name, least in _LEAST_ACCEPTANCE.items()
        )

    def absorb(self, collected: list[Any]) -> None:
        """Take in a round of `chains.tasks()`, and decide how to go on."""
        chains = self.chains
        chains.absorb(collected)
        if (
            self.method == "transport"
            and chains.progress.sweeps >= chains.plan.warmup
            and self._approximation_is_poor()
        ):
            self.notes = ("The transport sampler's approximation is poor for this series, so Gibbs ran instead.",)
            note(self.notes[0])
            self.start("gibbs")
        elif chains.progress.sweeps == chains.plan.sweeps:
            full = chains.plan.doublings == self._most_doublings or (
                chains.plan.keep_paths and chains.paths.nbytes > 10**9
            )
            self.finished = full or not wants_more(self._free_draws())
            if not self.finished:
                chains.double()

    def posterior(self) -> Posterior:
        """The result, from the draws so far."""
        chains, block = self.chains, self.chains.draws()
        stats = block.info._asdict()
        doubts = self.doubts + judge_draws(self._free_draws(), stats)
        if not np.isfinite(chains.mean_volatility()).all():
            doubts.append(
                Doubt(ConvergenceWarning, "The volatility isn't finite. Look for zeros or errors in the data.")
            )
        converged = not any(doubt.kind is ConvergenceWarning for doubt in doubts)
        if not self.finished:
            message = f"Sampling was interrupted after {chains.drawn:,} of {chains.plan.total_draws:,} draws a chain."
            doubts.append(Doubt(ConvergenceWarning, message))
        return Posterior(
            _observations=self.observations,
            _doubts=tuple(doubts),
            method=self.method,
            converged=converged,
            seed=self.settings.seed,
            priors=self.priors,
            draws=self._named_draws(),
            paths=chains.paths,
            path_stride=chains.plan.path_stride,
            stats=stats,
            notes=self.notes,
            _last_h=block.last_h,
            _mean_volatility=chains.mean_volatility(),
        )
