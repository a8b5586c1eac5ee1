"""The settings of a sampling run, and their defaults."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from jax.typing import DTypeLike

from svjax.errors import InputError, require_choice, require_count
from svjax.messages import Option

#: The names that `method` may have for a sampler. Each model has some of them.
SAMPLERS = ("transport", "gibbs", "nuts", "numpyro")
_LEAST_COUNTS = {"draws": 1, "warmup": 0, "chains": 1, "thin": 1, "seed": 0}
_METHOD_OPTIONS = ("sweep", "mixture", "offset", "centred")
_MOST_SWEEPS = 2 * 10**9
_MOST_DOUBLED_DRAWS = 50_000


class RunLength(NamedTuple):
    """The length of a run: its draws and warm-up sweeps for each chain, and how it may be extended or cut short.

    Attributes:
        doublings: How often the draws may be doubled while the chains have not converged.
        thin: The number of sweeps for each kept draw. In a default length it multiplies the user's `thin`.
        first_verdict: If the run may end before its `draws`, the number after which it is first judged.
    """

    draws: int
    warmup: int
    doublings: int
    thin: int = 1
    first_verdict: int | None = None


@dataclass(frozen=True)
class Settings:
    """The arguments of `sample` that decide its draws, apart from the data and the model."""

    priors: Any = None  # These are of the class that the model takes.
    method: str | None = None
    draws: int | None = None
    warmup: int | None = None
    chains: int = 4
    thin: int = 1
    seed: int = 0
    keep_paths: bool = False
    dtype: DTypeLike = "float64"
    sweep: str | None = None
    mixture: int | None = None
    offset: float | None = None
    centred: bool | None = None

    def __post_init__(self) -> None:
        for name, least in _LEAST_COUNTS.items():
            is_left_open = name in ("draws", "warmup") and getattr(self, name) is None
            if not is_left_open:
                object.__setattr__(self, name, require_count(name, getattr(self, name), least))
        if (self.warmup or 0) + (self.draws or _MOST_DOUBLED_DRAWS) * self.thin > _MOST_SWEEPS:
            remedy = Option("warmup"), ", ", Option("draws"), " or ", Option("thin")
            raise InputError(f"This run is over the limit of {_MOST_SWEEPS:,} sweeps. Lower ", *remedy, ".")
        dtype = getattr(self.dtype, "__name__", str(self.dtype))
        require_choice("dtype", dtype, ("float64", "float32"))
        object.__setattr__(self, "dtype", dtype)

    @property
    def method_options(self) -> dict[str, Any]:
        """The options that were given and that only one sampler takes, such as `mixture` for Gibbs."""
        return {name: getattr(self, name) for name in _METHOD_OPTIONS if getattr(self, name) is not None}

    def without_priors(self) -> "Settings":
        """Return the settings without the priors, which a result stores separately."""
        return replace(self, priors=None)

    def recorded(self) -> dict[str, Any]:
        """Return the settings that differ from their defaults, as JSON values."""
        values = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if getattr(self, field.name) != field.default
        }
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}

    def length(self, default: RunLength) -> RunLength:
        """Return the length of the run. It is doubled only if the user gave no number of draws."""
        warmup = default.warmup if self.warmup is None else self.warmup
        if self.draws is None:
            return default._replace(warmup=warmup, thin=self.thin * default.thin)
        return RunLength(self.draws, warmup, doublings=0, thin=self.thin)
