"""A user's own state-space model."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import jax
from jax import Array
from jax.typing import ArrayLike

from svjax.errors import InputError

#: The arguments of each of the user's functions.
SIGNATURES = {
    "initial": "initial(theta)",
    "transition": "transition(y, h, theta, x)",
    "log_density": "log_density(y, h, theta, x)",
    "draw": "draw(key, h, theta, x)",
}


@partial(jax.tree_util.register_dataclass, data_fields=["theta", "x"], meta_fields=list(SIGNATURES))
@dataclasses.dataclass(frozen=True, eq=False)
class StateSpace:
    """Your own model: a latent state h with a normal transition, and any density of y given h.

    The kernels take it in place of `Params`. `particle.sir` and `simulate` take any state, and `particle.csir`
    and the quadrature a state that is one number. It is a pytree whose leaves are those of `theta` and `x`, so it
    passes through `jit`, `vmap`, `grad` and `shard_map`. Write each function in JAX, for one date and one value of h.

    The state is a number or a vector [d]. The scale of a number is its standard deviation. The scale of a vector is
    its standard deviations [d], or the lower Cholesky root [d, d] of its covariance. The series y is [T] or [T, k].

    NaN in y is missing, and a date without any value is skipped. A row with only some values reaches `log_density` as
    it is, and is skipped if that returns NaN. `transition` sees the NaN too, so that it can give the next state's law
    without y. If it returns NaN, it is given zeros in their place.

    Args:
        initial: A function `(theta)` that returns the mean and the scale of the first date's state. A scale of zero
            fixes that state.
        transition: A function `(y, h, theta, x)` of one date's y, h and x, which returns the mean and the scale of
            the next date's state.
        log_density: A function `(y, h, theta, x)` that returns log p(y | h) for one date, as a single number.
        theta: The parameters, as any pytree.
        draw: A function `(key, h, theta, x)` that draws one date's y. Only simulation needs it.
        x: Known inputs, as any pytree of arrays with T rows. The functions get one row of each, or None.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jax.scipy.stats import norm
        >>> from svjax.kernels import particle
        >>> space = StateSpace(
        ...     initial=lambda theta: (0.0, theta["sigma"] / jnp.sqrt(1 - theta["phi"] ** 2)),
        ...     transition=lambda y, h, theta, x: (theta["phi"] * h, theta["sigma"]),
        ...     log_density=lambda y, h, theta, x: norm.logpdf(y, 0, jnp.exp(h / 2)),
        ...     theta={"phi": 0.9, "sigma": 0.3},
        ... )
        >>> round(float(particle.csir(jax.random.key(0), space, jnp.array([0.5, -1.2, 0.1]), 1000).loglik), 2)
        -3.74
    """

    initial: Callable[[Any], tuple[ArrayLike, ArrayLike]]
    transition: Callable[[Array, Array, Any, Any], tuple[ArrayLike, ArrayLike]]
    log_density: Callable[[Array, Array, Any, Any], ArrayLike]
    theta: Any
    draw: Callable[[Array, Array, Any, Any], ArrayLike] | None = None
    x: Any = None

    def __post_init__(self) -> None:
        for name, signature in SIGNATURES.items():
            function = getattr(self, name)
            if not callable(function) and not (name == "draw" and function is None):
                raise InputError(f"A StateSpace's {name} must be a function, {signature}, and not {function!r}.")

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, as in `space.replace(theta=theta)`.

        Args:
            **changes: The new value of each field, by its name.

        Returns:
            A `StateSpace` that shares the other fields with this one.
        """
        return dataclasses.replace(self, **changes)
