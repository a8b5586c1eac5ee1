"""A user's own density of y given h."""

import copy
import math
import secrets
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from svjax.errors import InputError
from svjax.runtime import meshes
from svjax.volatility.params import RESERVED
from svjax.volatility.priors import Prior, as_numpyro, checked_prior, is_fixed, support
from svjax.volatility.traces import Trace

Theta = Mapping[str, Any]

# A density replaces the errors, so it may use their names.
_TAKEN_NAMES = (RESERVED | {"premium", "theta", "volatility_coefficients"}) - {"nu", "rho", "beta"}
_FUNCTIONS = ("log_density", "draw")


class Observation:
    """Your own law of y given the latent h, for `Model(observation=...)`. It takes the place of exp(h / 2) e.

    Args:
        log_density: A JAX function `(y, h, theta)` that returns log p(y | h) for one date. y, h and the result are
            single numbers, and `theta` is a dict of the observation's own parameters. It must be twice differentiable
            in h and once in theta, and the density must integrate to one over y.
        draw: A JAX function `(key, h, theta)` that returns one draw of y, as a single number. Simulation, forecasts and
            backtests need it.
        priors: A mapping from the name of each parameter in `theta` to a NumPyro distribution, whose support is that
            parameter's domain, or to a number that fixes it. Maximum likelihood uses the distributions only for the
            domains and the starting values.
        name: The name by which summaries and reports call the observation.

    Attributes:
        log_density: The function that was given as `log_density`.
        draw: The function that was given as `draw`, or None.
        name: The name that was given, or None.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jax.scipy.stats import poisson
        >>> Observation(lambda y, h, theta: poisson.logpmf(y, jnp.exp(h)), name="Poisson")
        Observation('Poisson')
    """

    # The trace of each function from the last time that `sample`, `fit` or the like was given this observation.
    _traces: tuple[Trace, ...] = ()
    # Whether this is the private copy of such a call, which keeps computing what those traces did (see `pinned`).
    _is_pinned = False

    def __init__(
        self,
        log_density: Callable[[Array, Array, Theta], Array],
        draw: Callable[[Array, Array, Theta], Array] | None = None,
        priors: Mapping[str, Prior] | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(log_density) or not (draw is None or callable(draw)):
            raise InputError("log_density must be a function of (y, h, theta), and draw one of (key, h, theta).")
        if not (priors is None or isinstance(priors, Mapping)):
            raise InputError(
                f"priors must map the names of the observation's own parameters to priors, not {priors!r}."
            )
        for own in priors or ():
            if not isinstance(own, str) or own in _TAKEN_NAMES:
                raise InputError(f"The name {own!r} can't be that of an observation's own parameter. Choose another.")
        self.log_density = log_density
        self.draw = draw
        self.name = None if name is None else str(name)
        # This is not public. It holds each prior in svjax's internal form.
        self.internals = {own: checked_prior(f"{own!r}", prior) for own, prior in (priors or {}).items()}
        # Only copies of one Observation with the same traces share compiled programs.
        self._identity = secrets.token_hex(16)

    @property
    def priors(self) -> dict[str, Prior]:
        """A dict of the prior of each parameter in `theta`, as a NumPyro distribution or a fixed number."""
        return as_numpyro(self.internals)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Observation) and (self._identity, self._traces) == (other._identity, other._traces)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        title = [repr(self.name)] if self.name else []
        return f"Observation({', '.join([*title, *self.internals])})"


def _trace(observation: Observation, name: str) -> Trace:
    """Return what the observation's "log_density" or "draw" computes at this moment."""
    first = jax.eval_shape(jax.random.key, 0) if name == "draw" else 0.0
    return Trace(getattr(observation, name), first, 0.0, dict.fromkeys(observation.internals, 0.0))


def pinned(observation: Observation) -> Observation:
    """Return a copy whose functions keep computing what they do now, even if the globals that they read change.

    The copy equals the observation, and equals an earlier copy only if the functions haven't changed.
    """
    traces = tuple(_trace(observation, name) for name in _FUNCTIONS)
    if not vars(observation).get("_is_pinned"):
        vars(observation).update(_traces=traces)
    own = copy.copy(observation)
    vars(own).update(_traces=traces, _is_pinned=True)
    return own


def trace_of(observation: Observation, name: str) -> Trace:
    """Return the stored trace of a pinned observation's "log_density" or "draw", or else its current trace."""
    state = vars(observation)
    return state["_traces"][_FUNCTIONS.index(name)] if state.get("_is_pinned") else _trace(observation, name)


def function_of(observation: Observation, name: str) -> Callable[[Array, Array, Theta], Array]:
    """Return the observation's "log_density" or "draw", as it was when it was pinned."""
    function = getattr(observation, name)
    if not vars(observation).get("_is_pinned"):
        return function
    trace = trace_of(observation, name)
    return trace.as_it_was(function, lambda: _trace(observation, name), f"The observation's {name}")


def absent(*_: object) -> Array:
    """Refuse to be called. This stands in for the functions of an observation that was read from a file."""
    raise InputError(
        "This needs the observation's own functions, and a saved result holds no code. "
        "Open it with svjax.load(path, observation=...)."
    )


def own_domain(observation: Observation, name: str) -> tuple[float, float]:
    """Return the interval that one of the observation's own parameters lies in."""
    prior = observation.internals[name]
    return (-math.inf, math.inf) if is_fixed(prior) else support(prior)


def require_draw(observation: Observation | None, purpose: str) -> None:
    """Refuse an observation that can't draw y. The message begins with the `purpose` of the draws."""
    if observation is None:
        return
    if observation.draw is absent:
        absent()
    if observation.draw is None:
        raise InputError(f"{purpose} needs draws of y. Give the Observation a function draw(key, h, theta).")


def log_densities(observation: Observation, y: Array, h: Array, theta: Any) -> Array:
    """Return the observation's log density at y and h of any shapes that broadcast. It gets `theta` whole."""
    log_density = function_of(observation, "log_density")
    own = {} if theta is None else theta

    def one(y: Array, h: Array) -> Array:
        found = jnp.asarray(meshes.call_users(log_density, y, h, own), h.dtype)
        if found.ndim:
            raise InputError(f"The observation's log_density must return a single number, not the shape {found.shape}.")
        return found

    return jnp.vectorize(one)(y, h)


def draws(observation: Observation, key: Array, h: Array, theta: Any, by_draw: bool = False) -> Array:
    """Draw an independent y for each h. Each gets `theta` whole, or with `by_draw` its own entry of every array."""
    own = {} if theta is None else theta
    if by_draw:
        own = jax.tree.map(lambda value: jnp.broadcast_to(value, h.shape).ravel(), own)
    draw = jax.vmap(partial(meshes.call_users, function_of(observation, "draw")), (0, 0, 0 if by_draw else None))
    found = jnp.asarray(draw(jax.random.split(key, h.size), h.ravel(), own), h.dtype)
    if found.ndim > 1:
        raise InputError(f"The observation's draw must return a single number, not the shape {found.shape[1:]}.")
    return found.reshape(h.shape)
