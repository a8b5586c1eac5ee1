"""Update one term's nu and the latent scales of its Student-t errors, with the factors integrated out."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from svjax.kernels._noise import Noise
from svjax.models.factor.sampler import terms
from svjax.models.factor.sampler.parameters import TermPrior
from svjax.models.factor.sampler.paths import SCHEDULE
from svjax.models.factor.sampler.terms import Cavity, Term
from svjax.transport import moves
from svjax.transport.moves import Point, Whitening
from svjax.transport.tuning import ProposalTuning, adapt_proposal
from svjax.volatility import tails
from svjax.volatility.densities import levered, shocks
from svjax.volatility.special import quick_log

# On this share of dates the proposal is a random walk, which frees a root that lies deep in its tail.
_WALK_SHARE = 0.15
_WALK_STEP = 2.0


def prior_of_nu(prior: TermPrior) -> TermPrior:
    """Return the term's prior with nu as its only coordinate."""
    return prior._replace(names=("nu",))


def update(
    noise: Noise, prior: TermPrior, term: Term, cavity: Cavity, tuning: ProposalTuning, weight: Array
) -> tuple[Term, ProposalTuning]:
    """Redraw each root, and then move nu with the standardised roots held still, as a whitened path would be."""
    shock = shocks(term.params, term.h)
    share, error = terms.share_and_error(jnp.exp(term.h), cavity)
    # A residual tells as much about the root as its `share` of a plain error would. This only chooses coordinates.
    error = jnp.where(error < 0, -1, 1) * jnp.sqrt(1 + share * (error**2 - 1))
    rho = None if term.params.rho is None else term.params.rho * share * levered(cavity.observed)

    def law_at(nu: Array) -> tails.ScaleLaw:
        return tails.scale_law(nu - 1 + share, rho, error, shock)

    def log_joint(nu: Array, law: tails.ScaleLaw, standard: Array) -> tuple[Array, Array]:
        """Return each date's log density of the standardised root and the residual, and the root."""
        ratio = 1 + law.spread * standard
        root = tails.to_root(law, standard)
        own = nu * quick_log(root) - 0.5 * (nu - 2) * root**2 + quick_log(law.spread / ratio)
        return own + terms.log_likelihood(term._replace(root=root), shock, cavity), root

    nu = term.params.nu
    law = law_at(nu)
    normal = noise.normal(term.h.size)
    walks = noise.uniform(term.h.size) < _WALK_SHARE
    test = noise.uniform(term.h.size)
    current = tails.to_standard(law, term.root)
    trial = jnp.where(walks, current + _WALK_STEP * normal, normal)
    gain = log_joint(nu, law, trial)[0] - log_joint(nu, law, current)[0]
    gain += jnp.where(walks, 0, 0.5 * (trial**2 - current**2))
    standard = jnp.where(test < jnp.exp(gain), trial, current)  # Outside the support the gain is NaN.

    prior = prior_of_nu(prior)

    def locate(coordinates: Array, *_: object) -> Point:
        params, log_prior = prior.at(term.params, None, tuning.proposal.position(coordinates))
        nu = params.nu
        dated, root = log_joint(nu, law_at(nu), standard)
        constant = 0.5 * nu * jnp.log(0.5 * (nu - 2)) - gammaln(0.5 * nu)
        return Point(coordinates, Whitening(params, None, log_prior + root.size * constant), root, jnp.sum(dated), None)

    # The last row supplies the dummy coordinate of a fixed nu.
    rows = noise.normal(moves.count_rows(scores_start=True, may_walk=False) + 1, moves.row_width(1))
    start = tuning.standardised(prior.position(term.params, None, rows[-1]))
    zero = jnp.zeros(())
    unscored = Point(start, Whitening(term.params, None, zero), term.root, zero, None)
    point, chances = moves.move_parameters(SCHEDULE, rows[:-1], locate, unscored, tuning, is_scored=False)
    tuning = adapt_proposal(SCHEDULE, tuning, point.standard, chances, weight)[0]
    return Term(point.whitening.params, term.h, point.h), tuning
