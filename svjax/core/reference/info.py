"""The statistics that a No-U-Turn sampler reports, whether it is NumPyro's or blackjax's."""

from typing import NamedTuple

from jax import Array


class NutsInfo(NamedTuple):
    """The statistics of one NUTS trajectory. All are floating-point numbers, so that they can be averaged.

    Attributes:
        acceptance_rate: The mean acceptance probability of the trajectory's points.
        diverging: One if the trajectory diverged, and otherwise zero.
        n_steps: The number of leapfrog steps, each of which takes one gradient.
    """

    acceptance_rate: Array
    diverging: Array
    n_steps: Array
