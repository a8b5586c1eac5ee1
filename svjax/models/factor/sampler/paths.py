"""The transport update of one term's log variances and their parameters, given the term's cavity."""

import jax.numpy as jnp
from jax import Array

from svjax.kernels._noise import Noise
from svjax.kernels._sites import PathMoments
from svjax.models.factor.sampler.parameters import TermPrior
from svjax.models.factor.sampler.terms import Cavity, Term, TermLikelihood
from svjax.runtime import meshes
from svjax.transport import fresh
from svjax.transport.fresh import Conditional, LogVariance
from svjax.transport.moves import TransportInfo
from svjax.transport.schedule import Schedule
from svjax.transport.tuning import DAMPED_PACE, TransportTuning

SCHEDULE = Schedule(
    target_acceptance=0.93,  # A leapfrog step costs little beside the cavity, the sites and the loadings.
    prior_sweeps=30,
    rounds=2,
    warmup_rounds=1,
    weak_share=0.3,  # Below this share, the noise in a term's residuals outweighs the term.
)
# The cavity of a series that nearly equals another changes so much between sweeps that its guide needs extra refining.
_TWIN_REFINEMENTS = 6


def update(
    noise: Noise,
    prior: TermPrior,
    term: Term,
    cavity: Cavity,
    tuning: TransportTuning,
    origin: Array,
    weight: Array,
    is_twin: Array | None,
) -> tuple[Term, TransportTuning, TransportInfo]:
    """Move the term's path and all its parameters except nu.

    Args:
        origin: The level that the tuning's guide is relative to.
        weight: The sweep's adaptation weight.
        is_twin: Whether the term's series nearly equals another. None if no series does.
    """
    conditional = Conditional(SCHEDULE, prior, TermLikelihood(term, cavity))
    current = LogVariance(term.params, term.h, tuning)

    def refine(_: Array, guide: PathMoments) -> PathMoments:
        return fresh.refine_guide(conditional, current, guide, DAMPED_PACE)

    guide = fresh.shifted(tuning.guide, origin)
    if is_twin is not None:
        guide = meshes.fori_loop(0, _TWIN_REFINEMENTS * jnp.int32(is_twin), refine, guide)
    (params, h, tuning), info = fresh.update(noise, conditional, current, guide, origin, weight)
    return Term(params, h, term.root), tuning, info
