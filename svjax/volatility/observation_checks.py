"""Test a user's observation before it is used, so that an error message can name the actual fault."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from svjax.errors import InputError
from svjax.runtime.backend import precision
from svjax.runtime.programs import program
from svjax.volatility.data import Data, least_squares, padded
from svjax.volatility.measurement import best_constant, log_observation, log_observation_by_draw, measure
from svjax.volatility.observation import Observation, absent, function_of
from svjax.volatility.params import Params
from svjax.volatility.priors import quartiles
from svjax.volatility.spec import Model

_STEPS = np.array([-2.0, 0.0, 2.0])  # The offsets from the best constant h at which the density is tested.
# Places in the result of `quartiles`.
_LOWER_QUARTILE = 0
_MEDIAN = 1
_UPPER_QUARTILE = 2
# Test pairs of y and h, with values of y that look like counts, shares and returns.
_PROBES = np.array(
    [(0, -0.3), (1, 0.4), (2, -2), (17, 3), (-1.7, 1.5), (-0.07, -5), (0.19, -1), (0.93, 0.1), (41.5, 6)]
).T
_ROUNDS = 5  # How often `varied_outputs` goes through those pairs.
_UNTRACEABLE = jax.errors.JAXTypeError, jax.errors.JAXIndexError


def _require_traceable(name: str, function: Callable[..., Any], first: Any, theta: dict[str, Any]) -> None:
    """Refuse a function of (first, h, theta) that JAX can't trace, or that doesn't return one number."""
    signature = f"{name}({'key' if name == 'draw' else 'y'}, h, theta)"
    try:
        # JAX remembers the trace of a function that it has met, so it is given a new one.
        found = jax.eval_shape(lambda *given: function(*given), first, np.float64(0), theta)
    except _UNTRACEABLE as error:
        raise InputError(
            f"The observation's {signature} can't be traced by JAX ({type(error).__name__}). Use jax.numpy and "
            "jax.scipy in place of NumPy, SciPy and math, and jnp.where in place of if."
        ) from error
    except KeyError as error:
        raise InputError(
            f"The observation's {name} reads theta[{error}], but its priors have {list(theta)}."
        ) from error
    except Exception as error:
        raise InputError(f"The observation's {signature} failed when JAX traced it: {error!r}") from error
    if getattr(found, "shape", None) != ():
        kind = f"an array of shape {found.shape}" if hasattr(found, "shape") else f"a {type(found).__name__}"
        raise InputError(f"The observation's {signature} must return one number for one date, but returns {kind}.")


def typical_theta(observation: Observation, quartile: int = _MEDIAN) -> dict[str, Any]:
    """Return each of the observation's own parameters at its prior's median, or at another quartile."""
    return {name: np.float64(quartiles(prior)[quartile]) for name, prior in observation.internals.items()}


def check_functions(observation: Observation | None) -> None:
    """Refuse an observation whose functions JAX can't trace, or that give no single number."""
    if observation is None:
        return
    if observation.log_density is absent:
        absent()
    theta = typical_theta(observation)
    with precision():
        _require_traceable("log_density", function_of(observation, "log_density"), np.float64(0), theta)
        if observation.draw is not None:
            _require_traceable("draw", function_of(observation, "draw"), jax.eval_shape(jax.random.key, 0), theta)


@program(effort="none")
def _probe(params: Params, data: Data) -> tuple[Array, Array, Array, Array]:
    """Return a few constant h [S], and at each the log density [S, T] with its first two derivatives."""
    seen = measure(params, data)
    h = best_constant(params, seen)[0] + _STEPS
    ones = jnp.ones((h.size, seen.residual.size))

    def with_slope(g: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda g: log_observation(params, seen.residual[None], g), (g,), (ones,))

    (value, slope), (_, second_derivative) = jax.jvp(with_slope, (h[:, None] * ones,), (ones,))
    return h, value, slope, second_derivative


def check_observation(model: Model, data: Data, name_date: Callable[[int], str]) -> None:
    """Refuse a user's density that is NaN on these data, rules one of them out, or ignores h.

    `name_date` turns a date's position into the words by which the message names it.
    """
    observation = model.observation
    if observation is None:
        return
    check_functions(observation)
    dates = np.flatnonzero(~np.isnan(data.y))
    _, residual = least_squares(data)
    tried = (_MEDIAN, _LOWER_QUARTILE, _UPPER_QUARTILE) if observation.internals else (_MEDIAN,)
    for quartile in tried:
        params = Params(theta=typical_theta(observation, quartile), observation=observation)
        try:
            with precision():
                h, *found = jax.device_get(_probe(params, padded(Data(residual))))
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"JAX can't differentiate the observation's log_density twice in h: {error}") from error
        value, slope, second_derivative = (part[:, : len(dates)] for part in found)
        is_smooth = np.isfinite(slope + second_derivative)
        faults = {
            "is NaN or infinite": np.isnan(value) | np.isposinf(value),
            "is minus infinity": np.isneginf(value) & np.isneginf(value).all(axis=0) & (quartile == _MEDIAN),
            "has a derivative in h that is NaN or infinite": np.isfinite(value) & ~is_smooth,
        }
        for fault, where in faults.items():
            if where.any():
                date, step = np.argwhere(where.T)[0]
                point = "".join(f", {name}={own:.3g}" for name, own in params.theta.items())
                raise InputError(
                    f"The observation's log_density {fault} at {name_date(int(dates[date]))}, where "
                    f"y={residual[date]:g}, h={h[step]:.3g}{point}. Check that it suits this y, that each prior's "
                    "support is its parameter's domain, and that no branch of a jnp.where is NaN."
                )
        if not slope.any():
            raise InputError("The observation's log_density doesn't change with h, so y says nothing about it.")


@program(effort="none")
def _log_densities(params: Params, y: Array, h: Array) -> Array:
    return log_observation_by_draw(params, y, h)


def density_outputs(observation: Observation | None) -> list[str] | None:
    """Return a few values of the log density as a fingerprint, because its code can't be saved."""
    if observation is None or observation.log_density is absent:
        return None
    check_functions(observation)
    params = Params(theta=typical_theta(observation), observation=observation)
    with precision():
        return [f"{value:.6g}" for value in np.asarray(_log_densities(params, *_PROBES))]


def varied_outputs(observation: Observation) -> list[float]:
    """Return the log density at many y, h and theta, as a fingerprint that survives an upgrade of JAX.

    Each parameter in theta varies between its prior's quartiles, out of step with the others.
    """
    y, h = np.tile(_PROBES, _ROUNDS)
    steps = np.arange(1, y.size + 1)
    theta = {}
    for place, name in enumerate(sorted(observation.internals)):
        lower, _, upper = quartiles(observation.internals[name])
        theta[name] = lower + (upper - lower) * (steps * np.sqrt(place + np.pi) % 1)
    with precision():
        found = _log_densities(Params(theta=theta, observation=observation), y, h + np.sin(steps))
    return np.asarray(found).tolist()
