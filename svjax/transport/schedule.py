"""The settings in which the models' transport moves differ."""

from dataclasses import dataclass

from svjax.transport.hamiltonian import TRAJECTORY_ANGLE
from svjax.transport.recurrences import PLAIN, Recurrences


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """One model's constants for its moves and their warm-up. They decide the speed, and never the posterior.

    Attributes:
        target_acceptance: The acceptance rate of the Hamiltonian moves that the step size aims for.
        step_sizes: The smallest and the largest step size.
        leapfrog_steps: The count of steps in a trajectory. With None it is random, and makes nearly a quarter turn.
        short_share: The share of trajectories with shorter steps, which free a path that is stuck with the usual steps.
        starts_independently: Whether the first of the parameters' two proposals ignores the current point.
        prior_sweeps: The warm-up's running estimates start as if they rested on this many sweeps.
        forgetting: With 1 those estimates weigh all sweeps alike, and with more they favour the later ones.
        gain: How strongly the step size and the rotation angle respond to an acceptance rate.
        rounds: How often both moves are made on the same fresh data, which shares the cost of the sites.
        warmup_rounds: The count of rounds during the warm-up, if it differs from `rounds`.
        weak_share: If the fresh data hold less than this share of plain observations' information, the parameters
            also make random walks. Their posterior may then have parts that the warm-up never saw.
        refits_sites: Whether, under t errors, each proposal of the parameters gets sites for its own nu. That costs
            a pass over the dates, and lets nu take longer steps.
        strongest_force: A bound on each date's pull on the path, which keeps a wild trajectory finite.
        recurrences: The form of the recurrences over dates. `END_TO_END` needs a `strongest_force`.
    """

    target_acceptance: float
    step_sizes: tuple[float, float] = (1e-3, TRAJECTORY_ANGLE)
    leapfrog_steps: int | None = None
    short_share: float = 0.0
    starts_independently: bool = True
    prior_sweeps: int
    forgetting: int = 3
    gain: float = 10.0
    rounds: int = 1
    warmup_rounds: int | None = None
    weak_share: float | None = None
    refits_sites: bool = False
    strongest_force: float | None = None
    recurrences: Recurrences = PLAIN
