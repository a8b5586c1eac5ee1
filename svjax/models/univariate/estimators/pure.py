"""Whole fits with standard errors, as pure functions that work under `jit`, `vmap` and `shard_map`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from svjax.errors import InputError, require_choice
from svjax.kernels import particle
from svjax.kernels._arrays import require_count
from svjax.kernels._recurrence import is_associative
from svjax.models.univariate.estimators import arguments, found, stated, stochastic
from svjax.models.univariate.estimators import exact as by_quadrature
from svjax.models.univariate.estimators import qmle as by_kalman
from svjax.models.univariate.estimators import smle as by_particles
from svjax.models.univariate.estimators.checks import beyond_qmle
from svjax.models.univariate.estimators.found import Found
from svjax.models.univariate.estimators.problem import EstimationProblem, EstimatorResult, checked_steps
from svjax.models.univariate.estimators.uncertainty import QUASI_KINDS
from svjax.runtime.lanes import lane_by_lane
from svjax.runtime.meshes import on_any_mesh, vary_with
from svjax.volatility import Model
from svjax.volatility.data import with_design
from svjax.volatility.space import ParameterSpace
from svjax.volatility.state_space import StateSpace

_FEWEST_POINTS = 8


def _traced(fit: Callable[..., Found], *arrays: Any) -> Found:
    """Trace a fit of these arrays. On a CPU, `vmap` runs the fits in turn, so that none waits for the slowest."""

    def varied(*arrays: Any) -> Found:
        with jax.default_matmul_precision("highest"):  # A GPU would otherwise round the factors to ten bits.
            return fit(*vary_with(arrays, arrays))

    return (varied if is_associative() else lane_by_lane(varied))(*arrays)


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _fit_model(
    estimate: Callable[..., EstimatorResult], optimizer: Any, options: tuple[Any, ...], cov_type: str, *arrays: Any
) -> Found:
    """Fit a `Model` by `estimate(problem, optimizer, *options, *others)`. The arrays are the arguments of `fit`."""

    def fit(y: Array, space: ParameterSpace, x: Any, w: Any, start: Any, max_steps: Array, *others: Any) -> Found:
        data = with_design(space.layout.model, y, x, w)
        # The likelihood of such a series may rise for ever, and its search would hold up a whole batch.
        is_constant = ~(jnp.nanmax(data.y) > jnp.nanmin(data.y))
        problem = EstimationProblem(space, data, start, jnp.where(is_constant, 0, max_steps))
        fitted = estimate(problem, optimizer, *options, *others)
        return found.of_model(fitted, space, jnp.sum(~jnp.isnan(data.y)), is_constant, cov_type)

    return _traced(fit, *arrays)


def _fit_state_space(estimate: Callable[..., EstimatorResult], *arrays: Any) -> Found:
    """Fit a `StateSpace`. Each call traces its functions afresh, because what they read may have changed."""
    return jax.jit(partial(_traced, lambda *arrays: found.of_state_space(estimate(*arrays))))(*arrays)


def _bound(y: Array, model: StateSpace, given: dict[str, Any]) -> tuple[Array, StateSpace, bool]:
    """Check a `StateSpace`, and return y, the model in the dtype of y, and whether its state is a vector."""
    model = arguments.of_state_space(y, model, given)
    shapes = jax.eval_shape(lambda: particle.sir(jax.random.key(0), model, y, 2, jnp.ones(1) / 2))
    # Under `shard_map`, the functions may close over values that vary between devices.
    return vary_with(y, shapes), model, shapes.filtered.mean.ndim > 1


@on_any_mesh
def exact(
    y: ArrayLike,
    model: Model | StateSpace | None = None,
    *,
    optimizer: Any = None,
    points: int | None = None,
    x: ArrayLike | None = None,
    volatility_x: ArrayLike | None = None,
    fixed: Any = None,
    start_at: Any = None,
    max_steps: int | None = None,
) -> Found:
    """Maximise the exact likelihood, which quadrature gives for a state that is one number.

    Args:
        y: The series [T] in any units, NaN where missing. A `StateSpace` also takes [T, k]. The result has its dtype.
        model: A `Model`, by default the basic one, or a `StateSpace`, whose theta is the start.
        optimizer: An optax optimiser in place of L-BFGS. For a `Model` its unit is about one standard error, so
            `optax.adam(0.1)` is a sensible size. For a `StateSpace` it works on theta itself.
        points: The number of grid points on each date. By default the fit chooses among a few sizes, so giving one
            shortens the compilation. A larger grid checks the result in either case.
        x: A `Model`'s regressors [T, K] of the mean.
        volatility_x: A `Model`'s regressors [T, J] of the log variance.
        fixed: A `Model`'s parameters to hold at given values, by name. The values may be traced.
        start_at: A `Model`'s starting values, by name or as `Params`. The rest are found from the data.
        max_steps: The most steps to take: by default 200, or 2,000 for your own optimiser.

    Returns:
        The estimates `params`, their covariance `cov` [P, P] from the Hessian, `loglik` and `converged`, as a `Found`.

    Examples:
        >>> from svjax import Params, kernels
        >>> def study(key):
        ...     y, _ = kernels.simulate(key, Params(mu=-1.0, phi=0.95, sigma=0.3), 1000)
        ...     return exact(y, points=32)
        >>> fits = jax.jit(jax.vmap(study))(jax.random.split(jax.random.key(0), 5))
        >>> fits.params.sigma.shape, fits.cov.shape, bool(fits.converged.all())
        ((5,), (5, 3, 3), True)
    """
    y, max_steps = arguments.series(y, model), checked_steps(optimizer, max_steps)
    if points is not None:
        require_count("points", points, _FEWEST_POINTS)
    given = {"x": x, "volatility_x": volatility_x, "fixed": fixed, "start_at": start_at}
    if not isinstance(model, StateSpace):
        sizes = None if points is None else (points, 2 * points)
        arrays = arguments.of_model(y, model, **given)
        return _fit_model(by_quadrature.estimate, optimizer, (sizes,), "hessian", y, *arrays, max_steps)
    y, model, is_vector = _bound(y, model, given)
    if is_vector:
        raise InputError("exact needs a state that is one number, and this one is a vector. Use svjax.estimators.smle.")
    own_sizes = stated.SIZES if points is None else (points,)
    estimate = partial(stated.by_quadrature, optimizer=optimizer, max_steps=max_steps, sizes=own_sizes)
    return _fit_state_space(estimate, y, model)


@on_any_mesh
def smle(
    key: Array,
    y: ArrayLike,
    model: Model | StateSpace | None = None,
    particles: int = by_particles.DEFAULT_PARTICLES,
    optimizer: Any = None,
    *,
    x: ArrayLike | None = None,
    volatility_x: ArrayLike | None = None,
    fixed: Any = None,
    start_at: Any = None,
    max_steps: int | None = None,
) -> Found:
    """Maximise a particle filter's likelihood by its gradient, which is simulated maximum likelihood.

    For a state that is one number the filter is `csir`, with the key held fixed. For a vector it is `sir`: each step
    follows that filter's consistent score under a fresh key, and the later steps are averaged.

    Args:
        key: A JAX random key.
        y: The series [T] in any units, NaN where missing. A `StateSpace` also takes [T, k]. The result has its dtype.
        model: A `Model`, by default the basic one, or a `StateSpace`, whose theta is the start.
        particles: The number of particles, which is static under `jit`.
        optimizer: An optax optimiser in place of the default. For a `Model` its unit is about one standard error, so
            `optax.adam(0.1)` is a sensible size. For a `StateSpace` it works on theta itself.
        x: A `Model`'s regressors [T, K] of the mean.
        volatility_x: A `Model`'s regressors [T, J] of the log variance.
        fixed: A `Model`'s parameters to hold at given values, by name. The values may be traced.
        start_at: A `Model`'s starting values, by name or as `Params`. The rest are found from the data.
        max_steps: The most steps to take: by default 200, or 2,000 for your own optimiser. For a vector it is 600,
            and your own optimiser takes them all.

    Returns:
        The estimates `params`, their covariance `cov` [P, P], their Monte Carlo error `mc_error`, `loglik` and
        `converged`, as a `Found`. The covariance is from the Hessian. For a vector, or a theta of more than ten
        numbers, it is from the outer product of the dates' scores.

    Examples:
        >>> from svjax import Params, kernels
        >>> y, _ = kernels.simulate(jax.random.key(0), Params(mu=-1.0, phi=0.95, sigma=0.3), 1000)
        >>> fit = smle(jax.random.key(1), y, particles=500)
        >>> bool(fit.converged), bool(fit.mc_error.phi < 0.2 * fit.std_err.phi)
        (True, True)
    """
    keys, y, limit = arguments.seeds(key), arguments.series(y, model), checked_steps(optimizer, max_steps)
    require_count("particles", particles, 2)
    given = {"x": x, "volatility_x": volatility_x, "fixed": fixed, "start_at": start_at}
    if not isinstance(model, StateSpace):
        arrays = arguments.of_model(y, model, **given)
        return _fit_model(by_particles.estimate, optimizer, (particles,), "hessian", y, *arrays, limit, keys)
    y, model, is_vector = _bound(y, model, given)
    estimate = stated.by_csir
    if is_vector:
        estimate = stated.by_sir
        limit = max_steps or stochastic.MAX_STEPS
    own = partial(estimate, optimizer=optimizer, max_steps=limit, particles=particles)
    return _fit_state_space(own, keys, y, model)


@on_any_mesh
def qmle(
    y: ArrayLike,
    model: Model | None = None,
    *,
    optimizer: Any = None,
    cov_type: str = QUASI_KINDS[0],
    offset: ArrayLike | None = None,
    volatility_x: ArrayLike | None = None,
    fixed: Any = None,
    start_at: Any = None,
    max_steps: int | None = None,
) -> Found:
    """Maximise the quasi-likelihood, which is the Kalman filter's on log y^2. It is the fastest and least precise fit.

    Args:
        y: The series [T] in any units, NaN where missing. The result has its dtype.
        model: A `Model` with normal errors and without leverage, skew or a mean. By default it is the basic one.
        optimizer: An optax optimiser in place of L-BFGS. Its unit is about one standard error.
        cov_type: The kind of covariance: "sandwich", "hessian", "opg" or "sandwich-harvey".
        offset: The c in log(y^2 + c), in the squared units of y. By default there is none, and a zero counts as a
            thousandth of the typical square.
        volatility_x: Regressors [T, J] of the log variance.
        fixed: Parameters to hold at given values, by name. The values may be traced.
        start_at: Starting values, by name or as `Params`. The rest are found from the data.
        max_steps: The most steps to take: by default 200, or 2,000 for your own optimiser.

    Returns:
        The estimates `params`, their covariance `cov` [P, P], `loglik` and `converged`, as a `Found`. The
        log-likelihood is that of log y^2, and can't be compared with the other estimators'.

    Examples:
        >>> from svjax import Params, kernels
        >>> y, _ = kernels.simulate(jax.random.key(0), Params(mu=-1.0, phi=0.95, sigma=0.3), 1000)
        >>> fit = qmle(y, fixed={"phi": 0.95})
        >>> fit.names, float(fit.std_err.phi)
        (('mu', 'phi', 'sigma'), 0.0)
    """
    if isinstance(model, StateSpace):
        raise InputError("qmle serves only a Model. For a StateSpace use svjax.estimators.exact or smle.")
    y, max_steps = arguments.series(y, model), checked_steps(optimizer, max_steps)
    require_choice("cov_type", cov_type, QUASI_KINDS)
    arrays = arguments.of_model(y, model, None, volatility_x, fixed, start_at)
    if feature := beyond_qmle(arrays[0].layout):
        raise InputError(f"qmle has no {feature}. Use svjax.estimators.exact, which has.")
    return _fit_model(by_kalman.estimate, optimizer, (), cov_type, y, *arrays, max_steps, arguments.offset(offset, y))
