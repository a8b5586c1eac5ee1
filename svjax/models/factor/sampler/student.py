"""The update of one term's Student-t roots and of its nu, with the factors integrated out."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from svjax.kernels._noise import Noise
from svjax.models.factor.sampler import parameters, terms
from svjax.models.factor.sampler.parameters import Fit, Point, TermPrior
from svjax.models.factor.sampler.terms import Cavity, Term
from svjax.volatility import tails
from svjax.volatility.densities import levered, shocks
from svjax.volatility.special import quick_log

# On this share of dates the proposal is a random walk, which frees a root that lies deep in its tail.
_WALK_SHARE, _WALK_STEP = 0.15, 2.0


def update(noise: Noise, prior: TermPrior, term: Term, cavity: Cavity, fit: Fit, weight: Array) -> tuple[Term, Fit]:
    """Redraw each root, then move nu with the standardised roots held still."""
    shock, (share, error) = shocks(term.params, term.h), terms.share_and_error(jnp.exp(term.h), cavity)
    # A residual tells as much about the root as its `share` of a plain error would. This only chooses coordinates.
    error = jnp.where(error < 0, -1, 1) * jnp.sqrt(1 + share * (error**2 - 1))
    rho = None if term.params.rho is None else term.params.rho * share * levered(cavity.observed)

    def law_at(nu: Array) -> tails.ScaleLaw:
        return tails.scale_law(nu - 1 + share, rho, error, shock)

    def log_joint(nu: Array, law: tails.ScaleLaw, standard: Array) -> tuple[Array, Array]:
        """Each date's log density of the standardised root and the residual, and the root."""
        ratio, root = 1 + law.spread * standard, tails.to_root(law, standard)
        own = nu * quick_log(root) - 0.5 * (nu - 2) * root**2 + quick_log(law.spread / ratio)
        return own + terms.log_likelihood(term._replace(root=root), shock, cavity), root

    nu, normal = term.params.nu, noise.normal(term.h.size)
    choice, test = noise.uniform(term.h.size), noise.uniform(term.h.size)
    law, walks = law_at(nu), choice < _WALK_SHARE
    current = tails.to_standard(law, term.root)
    trial = jnp.where(walks, current + _WALK_STEP * normal, normal)
    gain = log_joint(nu, law, trial)[0] - log_joint(nu, law, current)[0]
    gain += jnp.where(walks, 0, 0.5 * (trial**2 - current**2))
    standard = jnp.where(test < jnp.exp(gain), trial, current)  # Outside the support the gain is NaN.

    def locate(position: Array, *_: object) -> Point:
        params, log_prior = prior.at(("nu",), term.params, None, position)
        nu = params.nu
        dated, root = log_joint(nu, law_at(nu), standard)
        constant = 0.5 * nu * jnp.log(0.5 * (nu - 2)) - gammaln(0.5 * nu)
        return Point(position, log_prior + jnp.sum(dated) + root.size * constant, (params, root))

    rows, width = parameters.noise_shape(1)
    normals = noise.normal(rows + 1, width)
    start = Point(prior.position(("nu",), term.params, None, normals[-1]), jnp.zeros(()), (term.params, term.root))
    (position, _, (params, root)), rates = parameters.move(normals[:-1], locate, start, fit, False, False)
    return Term(params, term.h, root), parameters.learn(fit, position, rates, weight)
