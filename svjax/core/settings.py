"""The settings of a sampling run, and their defaults."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from jax.typing import DTypeLike

from svjax.errors import InputError, require_choice, require_count
from svjax.runtime.chains import Plan


class Defaults(NamedTuple):
    """A sampler's run where the user gives no length. `thin` then multiplies the user's own."""

    draws: int
    warmup: int
    doublings: int
    thin: int = 1


_DEFAULTS = {
    "transport": Defaults(1000, 200, 4),
    "gibbs": Defaults(2500, 1000, 3),
    "nuts": Defaults(1000, 500, 2),
    "numpyro": Defaults(1000, 1000, 2),
}
SAMPLERS = tuple(_DEFAULTS)
_TEXTBOOK = Defaults(25_000, 1000, 1)
_MOST_SWEEPS, _MOST_DOUBLED_DRAWS = 2 * 10**9, 50_000
_OWNERS = {"sweep": "gibbs", "mixture": "gibbs", "offset": "gibbs", "centred": "numpyro"}


@dataclass(frozen=True)
class Settings:
    """The arguments of `sample` that decide its draws, but for the data and the model."""

    priors: Any = None  # Of the kind that the model takes.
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
        require_choice("method", self.method, (None, *SAMPLERS))
        for name, least in {"draws": 1, "warmup": 0, "chains": 1, "thin": 1, "seed": 0}.items():
            if name not in ("draws", "warmup") or getattr(self, name) is not None:
                object.__setattr__(self, name, require_count(name, getattr(self, name), least))
        if (self.warmup or 0) + (self.draws or _MOST_DOUBLED_DRAWS) * self.thin > _MOST_SWEEPS:
            raise InputError(f"This run is over the limit of {_MOST_SWEEPS:,} sweeps. Lower warmup, draws or thin.")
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

    def plan(self, method: str, length: int, defaults: Defaults | None = None) -> tuple[Plan, int]:
        """How much this sampler draws at first, and how often that may be doubled. By default it is one series'."""
        defaults = defaults or (_TEXTBOOK if self.sweep == "textbook" else _DEFAULTS[method])
        thin = self.thin * (defaults.thin if self.draws is None else 1)
        counts = self.draws or defaults.draws, defaults.warmup if self.warmup is None else self.warmup, self.chains
        plan = Plan(*counts, thin, self.seed, bool(self.keep_paths), length)
        return plan, defaults.doublings if self.draws is None else 0
