"""A model's parameters with their priors, for a user's own optimiser, sampler or hierarchical model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from svjax.errors import InputError
from svjax.volatility.data import with_design
from svjax.volatility.layout import Layout, column_names
from svjax.volatility.params import Params, flat_fields
from svjax.volatility.prior_numbers import is_traced
from svjax.volatility.priors import Priors
from svjax.volatility.space import ParameterSpace, Values, build_space, cast, log_masses
from svjax.volatility.spec import Model, as_model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Parameters:
    """The map between a model's free parameters and unconstrained numbers, with their log prior density.

    Make it with `svjax.samplers.parameters`. It is a pytree, so it can be passed to jitted functions.

    A position [D] holds one unconstrained number for each of the `names`. A parameter between two bounds has the logit
    of its place between them, and one with a single bound has the log of its distance to that bound.
    """

    _space: ParameterSpace
    _log_mass: Any  # The log of the priors' mass within the parameters' domains, which normalises them.

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the D parameters that the priors don't fix, in the order of a position."""
        return self._space.free

    def constrain(self, position: ArrayLike) -> Params:
        """Return the parameters at a position.

        Args:
            position: Any real numbers [D].

        Returns:
            The `Params` in the position's dtype, with the fixed parameters too. Each lies within its prior's support.
        """
        position = self._checked_position(position)
        return self._in(position.dtype).params_at(position)

    def unconstrain(self, params: Params | Mapping[str, ArrayLike]) -> Array:
        """Return the position of the parameters. This is the inverse of `constrain`.

        Args:
            params: A `Params`, or a mapping from the `names` to single numbers. Fixed parameters are ignored.

        Returns:
            The position [D]. A value outside its prior's support is refused, or gives NaN if it is traced.
        """
        values, dtype = self._values(params)
        for name, interval in self._space.intervals.items():
            if not is_traced(interval, values[name]) and not interval.contains(values[name]):
                raise InputError(f"{name}={values[name]:g} must lie strictly inside the support of its prior.")
        return self._in(dtype).unconstrain(self.names, values).astype(dtype)

    def log_prior(self, point: Params | Mapping[str, ArrayLike] | ArrayLike) -> Array:
        """Return the log prior density of a position, or of the parameters themselves.

        Both densities integrate to one, also where a prior is cut to its parameter's domain. So they can be compared
        and differentiated across the hyperparameters. An improper prior can't, and adds nothing to the log density.

        Args:
            point: A position [D], whose density includes the Jacobian of `constrain`. Or a `Params` or a mapping, whose
                density is that of the parameters in `names`, and is minus infinity outside their support.

        Returns:
            One number, in the point's dtype.
        """
        if isinstance(point, Params | Mapping):
            values, dtype = self._values(point)
            log_jacobian: Any = 0.0
        else:
            position = self._checked_position(point)
            dtype = position.dtype
            values, log_jacobian = self._in(dtype).constrain(self.names, position)
        return jnp.asarray(self._in(dtype).log_prior(values) + log_jacobian - self._log_mass, dtype)

    def _in(self, dtype: DTypeLike) -> ParameterSpace:
        """Return the space with its numbers in this dtype."""
        return jax.tree.map(jnp.asarray, cast(self._space, dtype))

    def _checked_position(self, position: ArrayLike) -> Array:
        """Return the position as a floating-point array, and refuse one of another shape."""
        if isinstance(position, Params | Mapping):
            raise InputError("A position is a vector of unconstrained numbers. unconstrain(params) gives one.")
        array = jnp.asarray(position)
        if array.shape != (len(self.names),):
            raise InputError(
                f"A position has one number for each of {', '.join(self.names)}, so its shape must be "
                f"({len(self.names)},), not {array.shape}. Use jax.vmap for several."
            )
        return array.astype(jnp.result_type(array, float))

    def _values(self, params: Params | Mapping[str, ArrayLike]) -> tuple[Values, Any]:
        """Return the free parameters by name, as single numbers of one dtype, and that dtype."""
        try:
            if isinstance(params, Params):
                fields = flat_fields(params)
                vectors = {name: jnp.asarray(fields[name]) for name in self._space.layout.vectors if name in fields}
                for name, vector in vectors.items():
                    _require_shape(name, vector, (len(self._space.layout.vectors[name]),))
                values = self._space.layout.values(fields | vectors, self.names)
            elif isinstance(params, Mapping):
                values = {name: params[name] for name in self.names}
            else:
                raise InputError(f"params must be an svjax.Params or a mapping by name, not {params!r}.")
        except KeyError as missing:
            raise InputError(f"params lacks {missing}. The model needs {', '.join(self.names)}.") from None
        for name, value in values.items():
            _require_shape(name, value, ())
        dtype = jnp.result_type(*values.values(), float)
        return cast(values, dtype), dtype


def _require_shape(name: str, value: Any, shape: tuple[int, ...]) -> None:
    """Refuse a field of the parameters that has another shape."""
    if np.shape(value) != shape:
        raise InputError(f"{name} must have the shape {shape}, not {np.shape(value)}. Use jax.vmap for several.")


def parameters(
    model: Model | None = None,
    priors: Priors | None = None,
    *,
    y: ArrayLike | None = None,
    x: Any = None,
    volatility_x: Any = None,
) -> Parameters:
    """Make the map between a model's parameters and unconstrained numbers, with their log prior density.

    Add a likelihood from `svjax.kernels`, and you have a posterior for any optimiser or sampler. The priors'
    hyperparameters may be traced, so you can call this inside `jit`, `vmap` and `grad`.

    Args:
        model: The `Model`, by default `Model()`.
        priors: The `Priors`, by default `Priors()`. A number fixes its parameter.
        y: The series [T]. It is needed only by the coefficients' default priors, which scale with the data.
        x: Any regressors [T, K] of the mean.
        volatility_x: Any regressors [T, J] of the log variance.

    Returns:
        A `Parameters`, with `names`, `constrain(position)`, `unconstrain(params)` and `log_prior(position_or_params)`.

    Examples:
        >>> space = parameters(priors=Priors(phi=0.98))
        >>> space.names
        ('mu', 'sigma')
        >>> position = space.unconstrain(Params(mu=-1.0, sigma=0.25))
        >>> print(f"{space.constrain(position).sigma:.2f}, {space.log_prior(position):.2f}")
        0.25, -7.17
    """
    model = as_model(model)
    layout = Layout(model, column_names(x), column_names(volatility_x))
    data = None if y is None else with_design(model, np.asarray(y, float), x, volatility_x)
    priors = Priors() if priors is None else priors
    return Parameters(build_space(layout, priors, data), sum(log_masses(layout, priors, data).values(), 0.0))
