"""What the warm-up learns about the moves of one log variance. After the warm-up none of it changes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from svjax.kernels import banded
from svjax.kernels._sites import PathMoments
from svjax.runtime import linalg
from svjax.transport.metropolis import select
from svjax.transport.proposal import Proposal, learn_leading
from svjax.transport.schedule import Schedule

FIRST_STEP_SIZE = 0.4
_FIRST_ROTATION = 0.5
# Past a quarter turn, a proposal is negatively correlated with the current point. That offsets the positive correlation
# that rejections leave.
_ROTATIONS = (0.05, 1.9)
_ROTATED_ACCEPTANCE = 0.4
# The guide adapts this many times as fast as the other estimates, since it starts far from its target.
_GUIDE_PACE = 3.0
#: The share of a Newton step that is safe to take again and again.
DAMPED_PACE = 0.7
_LONGEST_NEWTON_STEP = 2.0
_WIDEST_VARIANCE = 4.0
# A short warm-up finds a posterior's centre to within this, in mean square over the standardised coordinates.
_LARGEST_SQUARED_GAP = 0.75


class ProposalTuning(NamedTuple):
    """How parameters are proposed. Data that never change need only the `proposal`.

    Attributes:
        proposal: A fit to the posterior of the parameters' coordinates.
        inverse_root: The inverse of the fit's root. Fresh data change the coordinates, which are then standardised.
        rotation: The angle by which a proposal turns away from the current point. Fresh data may pin the parameters
            down much more closely than their whole posterior, which the fit describes.
    """

    proposal: Proposal
    inverse_root: Any = None
    rotation: Any = None

    def standardised(self, position: Array) -> Array:
        """Return the standardised coordinates of a position."""
        return self.standardised_step(position - self.proposal.mean)

    def standardised_step(self, step: Array) -> Array:
        """Return the change of the standardised coordinates that moves the position by this step."""
        return jnp.sum(self.inverse_root * step[None], axis=1)


class TransportTuning(NamedTuple):
    """The tuning of both moves of one log variance.

    Attributes:
        guide: Where the path lies, relative to an origin that the model chooses in each sweep. The sites of fresh
            data are fitted around it. Data that never change have fixed sites, and no guide.
        parameters: How the parameters are proposed.
        step_size: The angle of one leapfrog step of the path.
    """

    guide: Any
    parameters: ProposalTuning
    step_size: Any


def first_proposal(position: Array, sd: float) -> ProposalTuning:
    """Return a tuning for fresh data that expects each coordinate within about `sd` of this position."""
    identity = jnp.eye(position.size, dtype=position.dtype)
    rotation = jnp.asarray(_FIRST_ROTATION, position.dtype)
    return ProposalTuning(Proposal(position, sd * identity), identity / sd, rotation)


def first_tuning(guide: PathMoments, position: Array, sd: float) -> TransportTuning:
    """Return a tuning for fresh data that expects the path near the guide, and the parameters near the position."""
    return TransportTuning(guide, first_proposal(position, sd), jnp.asarray(FIRST_STEP_SIZE, position.dtype))


def recalled_proposal(tuning: ProposalTuning, positions: Array) -> ProposalTuning:
    """Return the tuning with a proposal that is fitted to an earlier posterior's positions [N, D].

    So many draws give a far better fit than a short warm-up does. But if the warm-up has found the posterior
    elsewhere, the tuning stays as it is.
    """
    mean = jnp.mean(positions, axis=0)
    centred = positions - mean[None]
    root = linalg.cholesky(centred.T @ centred / len(positions))
    inverse_root = linalg.inverse(root)
    gap = jnp.sum(inverse_root * (tuning.proposal.mean - mean)[None], axis=1)
    recalled = ProposalTuning(
        Proposal(mean, root), None if tuning.inverse_root is None else inverse_root, tuning.rotation
    )
    return select(jnp.mean(gap**2) < _LARGEST_SQUARED_GAP, recalled, tuning)


def adaptation_weight(schedule: Schedule, done: Array, warmup: ArrayLike, dtype: DTypeLike) -> Array:
    """Return the weight, in the warm-up's running estimates, of the sweep that follows `done` sweeps.

    It falls like 1 / done and is zero after the warm-up, which keeps the later sweeps exact.
    """
    return jnp.where(done < warmup, schedule.forgetting / (schedule.prior_sweeps + done.astype(dtype)), 0)


def adapt_step_size(schedule: Schedule, step_size: Array, chance: Array, weight: Array) -> Array:
    """Return the step size after a Hamiltonian move that had this chance of acceptance."""
    growth = 1 + schedule.gain * weight * (chance - schedule.target_acceptance)
    return jnp.clip(step_size * growth, *schedule.step_sizes)


def adapt_proposal(
    schedule: Schedule, tuning: ProposalTuning, standard: Array, chances: Array, weight: Array, size: int | None = None
) -> tuple[ProposalTuning, Array]:
    """Learn from the parameters' moves, and return the new tuning with the point's coordinates under it.

    Args:
        standard: The standardised coordinates at which the moves ended.
        chances: The two proposals' chances of acceptance.
        size: How many of the first coordinates those moves change, if not all.
    """
    proposal, standard = learn_leading(tuning.proposal, standard, weight, standard.size if size is None else size)
    if tuning.rotation is None:
        return ProposalTuning(proposal), standard
    chance = chances[-1] if schedule.starts_independently else jnp.mean(chances)
    rotation = tuning.rotation * jnp.exp(schedule.gain * weight * (chance - _ROTATED_ACCEPTANCE))
    return ProposalTuning(proposal, linalg.inverse(proposal.root), jnp.clip(rotation, *_ROTATIONS)), standard


def newton_step(
    schedule: Schedule, guide: PathMoments, origin: Array, law: banded.Gaussian, pace: ArrayLike
) -> PathMoments:
    """Move the guide by the share `pace` towards the moments of `law`, which is that of the path less `origin`.

    If the law comes from sites around the guide, this is Newton's method for moments whose sites reproduce them.
    """
    step = origin + schedule.recurrences.mean(law) - guide.mean
    step = jnp.clip(step, -_LONGEST_NEWTON_STEP, _LONGEST_NEWTON_STEP)
    variance = jnp.minimum(schedule.recurrences.variance(law), _WIDEST_VARIANCE)
    return PathMoments(guide.mean + pace * step, guide.var + pace * (variance - guide.var))


def adapt_guide(
    schedule: Schedule, guide: PathMoments, origin: Array, law: banded.Gaussian, weight: Array
) -> PathMoments:
    """Return the guide after a sweep that whitened the path, less `origin`, by this law."""
    return newton_step(schedule, guide, origin, law, jnp.minimum(_GUIDE_PACE * weight, DAMPED_PACE))
