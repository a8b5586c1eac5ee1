"""The transport update of all shocks' log variances and their parameters, which run side by side under `vmap`."""

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.models.var.sampler.inputs import Inputs
from svjax.models.var.sampler.state import VARState, variances
from svjax.transport import residuals
from svjax.transport.fresh import LogVariance
from svjax.transport.moves import TransportInfo
from svjax.transport.recurrences import END_TO_END
from svjax.transport.residuals import SpacePrior
from svjax.transport.roots import draw_roots
from svjax.transport.schedule import Schedule
from svjax.volatility.measurement import Measurements, standardise
from svjax.volatility.space import ParameterSpace
from svjax.volatility.tails import scale_law

SCHEDULE = Schedule(
    target_acceptance=0.75,
    step_sizes=(0.01, 0.8),
    leapfrog_steps=2,  # Under `vmap`, a random count would make every shock wait for the longest trajectory.
    short_share=0.05,
    starts_independently=False,
    prior_sweeps=20,
    gain=5.0,
    rounds=2,  # Two rounds nearly draw the path and the parameters afresh, given the shock.
    strongest_force=1e3,
    recurrences=END_TO_END,
)


def update(noise: Noise, key: Array, inputs: Inputs, state: VARState, shocks: Array) -> tuple[VARState, TransportInfo]:
    """Move the log variances of the shocks [n, T], with their parameters and roots, and return the mean rates too."""
    # Each shock is the sum of a part with stochastic volatility and a part with the floor's variance. Given a draw of
    # the first part, this is the model of one series.
    floor = inputs.floor[:, None]
    share = variances(state) / (variances(state) + floor)
    own = share * shocks + jnp.sqrt(share * floor) * noise.normal(*shocks.shape)
    own *= inputs.active[None]

    def move(key: Array, space: ParameterSpace, shock: Array, old: LogVariance) -> tuple[LogVariance, TransportInfo]:
        seen = Measurements(shock, inputs.active > 0)
        own_noise = Noise(key, shock.dtype)
        return residuals.update(own_noise, SCHEDULE, SpacePrior(space), seen, old, state.done, inputs.warmup)

    keys = jax.random.split(key, len(own) + 1)
    current = LogVariance(state.params.volatility, state.h, state.tuning)
    (params, h, tuning), info = jax.vmap(move)(keys[1:], inputs.shocks, own, current)
    root = None
    if state.root is not None:
        root = draw_roots(keys[0], scale_law(params.nu[:, None], None, standardise(own, h), jnp.zeros_like(h)))
    state = state._replace(params=state.params._replace(volatility=params), h=h, root=root, tuning=tuning)
    return state, TransportInfo(*map(jnp.mean, info))
