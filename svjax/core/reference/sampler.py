"""NumPyro's own NUTS on any model's reference, as an init/step pair for the chain runner."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
from jax import Array
from numpyro import handlers
from numpyro.infer import hmc, init_to_uniform, util

from svjax.core.reference.info import NutsInfo
from svjax.runtime.programs import STATIC

#: The values of a NumPyro model's latent sites, by name.
SiteValues = dict[str, Array]

_TARGET_ACCEPTANCE = 0.9
# Folded into a sweep's key, this gives a key that NUTS has not used.
_READING_STREAM = 2**31


class Reference(Protocol):
    """A model and its data, stated in NumPyro. It is a pytree, so that new data compile nothing."""

    def joint_model(self) -> Any:
        """Declare the sites, and return what `read_state` needs of them."""

    def start(self, key: Array) -> SiteValues:
        """Return a chain's first value of every latent site, each within its support."""

    def read_state(self, found: Any, key: Array, hamiltonian: Any) -> Any:
        """Return the chain's state, given what `joint_model` has `found` at the chain's position.

        The key serves to draw whatever the model has integrated out. The state keeps NumPyro's own state as its field
        `hamiltonian`. Checkpoints hold the state's leaves by position, so the order of its fields is fixed.
        """


def scattered_sites(joint_model: Callable[[], Any], key: Array, radius: float) -> SiteValues:
    """Return a random value of every latent site, within `radius` of zero in NumPyro's unconstrained coordinates."""
    scattered = handlers.substitute(handlers.seed(joint_model, key), substitute_fn=init_to_uniform(radius=radius))
    sites = handlers.trace(scattered).get_trace()
    return {name: site["value"] for name, site in sites.items() if site["type"] == "sample" and not site["is_observed"]}


def _with_key(hamiltonian: Any, key: Array | None) -> Any:
    """Return NumPyro's state with this key. Between steps it has none, so that it is plain numbers."""
    return hamiltonian._replace(rng_key=key, adapt_state=hamiltonian.adapt_state._replace(rng_key=key))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ReferenceNuts:
    """NumPyro's NUTS on a reference, which adapts its step size and mass matrix in the first `warmup` steps."""

    reference: Reference
    warmup: int = field(metadata=STATIC)

    def init(self, *, key: Array) -> Any:
        """Return a chain's first state, at the reference's own start."""
        values = self.reference.start(key)
        unconstrained = util.unconstrain_fn(self.reference.joint_model, (), {}, values)
        hamiltonian, _ = self._set_up({name: unconstrained[name] for name in values}, key)
        return self._state(hamiltonian, key)

    def step(self, key: Array, state: Any) -> tuple[Any, NutsInfo]:
        """Follow one trajectory, and return the next state with the trajectory's statistics."""
        fresh, move = self._set_up(state.hamiltonian.z, key)
        # The energy in a checkpoint of another release may have other constants, and would then stop every move.
        moved = move(_with_key(state.hamiltonian._replace(potential_energy=fresh.potential_energy), key))
        figures = moved.accept_prob, moved.diverging, moved.num_steps
        return self._state(moved, key), NutsInfo(*(figure.astype(float) for figure in figures))

    def _set_up(self, position: SiteValues, key: Array) -> tuple[Any, Callable[[Any], Any]]:
        """Return NumPyro's first state at this position, and its step, which it sets up only while making a state."""

        def potential(position: SiteValues) -> Array:
            return util.potential_energy(self.reference.joint_model, (), {}, position)

        begin, move = hmc.hmc(potential)
        return begin(position, self.warmup, target_accept_prob=_TARGET_ACCEPTANCE, rng_key=key), move

    def _state(self, hamiltonian: Any, key: Array) -> Any:
        """Return the reference's state at the position of NumPyro's."""
        values = util.constrain_fn(self.reference.joint_model, (), {}, hamiltonian.z)
        found = handlers.substitute(self.reference.joint_model, values)()
        return self.reference.read_state(found, jax.random.fold_in(key, _READING_STREAM), _with_key(hamiltonian, None))
