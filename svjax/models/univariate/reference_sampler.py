"""NumPyro's own NUTS on the reference model, as an init/step pair for the chain runner."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
from jax import Array
from numpyro.infer import hmc, util

from svjax.models.univariate.reference import joint_model
from svjax.models.univariate.sampler.nuts import NutsInfo
from svjax.runtime.programs import STATIC
from svjax.volatility import Params
from svjax.volatility.data import Data
from svjax.volatility.space import ParameterSpace
from svjax.volatility.start import rough_start

TARGET_ACCEPTANCE = 0.9


def with_key(hamiltonian: Any, key: Array | None) -> Any:
    """NumPyro's state with this key. Between steps it has none, so that it is plain numbers."""
    return hamiltonian._replace(rng_key=key, adapt_state=hamiltonian.adapt_state._replace(rng_key=key))


class ReferenceState(NamedTuple):
    params: Params
    h: Array
    hamiltonian: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ReferenceSampler:
    space: ParameterSpace
    data: Data
    warmup: int = field(metadata=STATIC)
    centred: bool = field(metadata=STATIC)

    @property
    def _call(self) -> tuple[Any, ...]:
        return joint_model, (self.space, self.data, self.centred), {}

    def _kernel(self, position: dict[str, Array], key: Array) -> tuple[Any, Any]:
        """A first state, and the step, which NumPyro sets up only while it makes that state."""
        start, step = hmc.hmc(lambda position: util.potential_energy(*self._call, position))
        return start(position, self.warmup, target_accept_prob=TARGET_ACCEPTANCE, rng_key=key), step

    def _state(self, hamiltonian: Any) -> ReferenceState:
        sites = util.constrain_fn(*self._call, hamiltonian.z, return_deterministic=True)
        params = self.space.params({name: sites[name] for name in self.space.free})
        return ReferenceState(params, sites["h"], with_key(hamiltonian, None))

    def init(self, *, key: Array) -> ReferenceState:
        space, (values, level) = self.space, rough_start(self.space, self.data)
        scatter = 0.2 * jax.random.normal(key, self.data.y.shape, self.data.y.dtype)
        path = {"h": level + scatter} if self.centred else {"noise": scatter}
        scales = {"tails": scatter} if {"nu", "rho"} <= set(space.names) else {}
        position = util.unconstrain_fn(*self._call, values | path | scales)
        return self._state(self._kernel({name: position[name] for name in values | path | scales}, key)[0])

    def step(self, key: Array, state: ReferenceState) -> tuple[ReferenceState, NutsInfo]:
        moved = self._kernel(state.hamiltonian.z, key)[1](with_key(state.hamiltonian, key))
        figures = (figure.astype(state.h.dtype) for figure in (moved.accept_prob, moved.diverging, moved.num_steps))
        return self._state(moved), NutsInfo(*figures)
