"""The sampler of a VAR as an init/step pair."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from svjax.errors import InputError, require_count
from svjax.models.var.model import VAR
from svjax.models.var.priors import VARPriors
from svjax.models.var.sampler.inputs import Inputs, build_inputs
from svjax.models.var.sampler.state import VARState, first_state
from svjax.models.var.sampler.sweep import VARInfo, sweep
from svjax.models.var.space import build_var_space
from svjax.runtime.programs import STATIC
from svjax.transport.devices import on_any_device
from svjax.volatility.layout import column_names

WARMUP = 200


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VARSampler:
    """A sampler of a VAR with `init` and `step`.

    Make it with `svjax.samplers.var`. It is a pytree, so it can be passed to jitted functions.
    """

    _inputs: Inputs
    _model: VAR = field(metadata=STATIC)

    @on_any_device
    def init(self, *, key: Array | None = None) -> VARState:
        """Return a starting state, with flat log variances and the coefficients at their prior mean.

        Args:
            key: A JAX random key that scatters the shocks' sizes and parameters, a free B and the tightness. Without it
                the start is always the same.

        Returns:
            A `VARState`.
        """
        return first_state(key, self._model, jax.tree.map(jnp.asarray, self._inputs))

    @on_any_device
    def step(self, key: Array, state: VARState) -> tuple[VARState, VARInfo]:
        """Make one sweep, which updates the missing values, the coefficients, B, the outliers and the log variances.

        Args:
            key: A JAX random key, which must be new for each sweep.
            state: The chain's state, from `init` or the previous `step`.

        Returns:
            The next `VARState`, and a `VARInfo` with the sweep's acceptance rates.
        """
        return sweep(key, self._model, jax.tree.map(jnp.asarray, self._inputs), state)


def ingredients_of(sampler: VARSampler) -> tuple[VAR, Inputs]:
    """Return the sampler's model and inputs. This is a function because any method of `VARSampler` would be public."""
    return sampler._model, sampler._inputs  # noqa: SLF001


def as_table(model: VAR, y: ArrayLike, x: ArrayLike | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Check y and x, and return them as arrays, x without the rows that serve only as lags."""
    table = np.array(y, float)
    if table.ndim != 2 or table.shape[1] < 2:
        raise InputError(f"y must be a table [dates, series], not of shape {table.shape}. For one series use gibbs().")
    if len(table) <= model.lags or np.isinf(table).any() or (np.sum(~np.isnan(table), axis=0) < 2).any():
        raise InputError(f"y needs more than {model.lags} rows, no infinity, and two or more values in each column.")
    if x is None:
        return table, None
    regressors = np.array(x, float).reshape(np.shape(x)[0], -1)
    if len(regressors) != len(table) or not np.isfinite(regressors[model.lags :]).all():
        raise InputError(f"x must have {len(table)} rows, as y has, with finite values after the first {model.lags}.")
    return table, regressors[model.lags :]


def var(
    model: VAR | None = None,
    priors: VARPriors | None = None,
    *,
    y: ArrayLike,
    x: ArrayLike | None = None,
    warmup: int = WARMUP,
) -> VARSampler:
    """Make an exact sampler of a VAR, with `init` and `step`. Call this outside `jit`: the priors scale with the data.

    Args:
        model: The `VAR`, by default `VAR()`.
        priors: The `VARPriors`, by default `VARPriors()`.
        y: The series [lags + T, n], with NaN where a value is missing. The sampler has the dtype that JAX gives to y.
        x: Any regressors [lags + T, K]. Their first `lags` rows are ignored.
        warmup: The number of initial sweeps in which the sampler tunes itself. Discard their draws.

    Returns:
        A `VARSampler`, with `init(key=None)` and `step(key, state)`.

    Examples:
        >>> sampler = var(VAR(2), y=jax.random.normal(jax.random.key(0), (50, 3)))
        >>> state, info = jax.eval_shape(sampler.step, jax.random.key(1), jax.eval_shape(sampler.init))
        >>> state.params.lags.shape, state.h.shape
        ((2, 3, 3), (3, 48))
    """
    model = VAR() if model is None else model
    if not isinstance(model, VAR):
        raise InputError(f"model must be an svjax.VAR, such as VAR(4), not {model!r}.")
    dtype = jax.dtypes.canonicalize_dtype(np.float32 if getattr(y, "dtype", None) == np.float32 else float)
    table, regressors = as_table(model, y, x)
    space = build_var_space(model, priors, table, regressors, column_names(y))
    inputs = build_inputs(model, space, table, regressors, require_count("warmup", warmup, least=0), dtype)
    return VARSampler(inputs, model)
