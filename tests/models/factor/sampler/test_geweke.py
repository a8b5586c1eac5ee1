"""Geweke's joint-distribution test of the factor sampler; see geweke.py. The model is written out again on purpose."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.special import gammainc, ndtr

from svjax import FactorModel, FactorPriors, Params, Priors, samplers
from svjax.kernels._noise import Noise
from svjax.models.factor.sampler import interweaving, twins
from svjax.models.factor.sampler.terms import Term
from svjax.models.factor.sampler.twins import pairs, stretches
from tests.geweke import LAWS, failures, standard_scores

SERIES = 3
FACTORS = 2
LENGTH = 10
CHAINS = 1000
SHAPE = 0.1  # Of the normal-gamma prior.
OBSERVED = np.ones((SERIES, LENGTH), bool)
OBSERVED[0, :3] = OBSERVED[1, -1] = OBSERVED[:, 5] = OBSERVED[1:, 7] = False
UNITS = np.array([1.0, 2.0, 0.5])
MU_ORIGIN = np.array([0.0, 1.0, -3.0])
FACTOR_LAWS = LAWS | {"phi": dist.Uniform(0.5, 0.98), "rho": dist.Uniform(-0.95, -0.4), "nu": dist.Uniform(2.5, 6.0)}
EVERYTHING = FactorModel(FACTORS, errors="t", leverage=True, constant=True, zero_loadings="upper")


class Joint:
    """The prior and the likelihood of one factor model. A law that is a number fixes its parameter.

    The table that the sampler is made for has equal series, so every sweep has the moves for twins.
    """

    def __init__(self, model, loading_sd=None, **own_laws):
        names = model.component.parameters
        self.laws = [{name: laws[name] for name in names} for laws in (LAWS | own_laws, FACTOR_LAWS | {"mu": 0.0})]
        own, common = (Priors(**laws) for laws in self.laws)
        priors = FactorPriors(loading_sd=loading_sd, constant_sd=0.7, idiosyncratic=own, factors=common)
        sampler = samplers.factor(np.outer((-1.0) ** np.arange(LENGTH), UNITS), model, priors, warmup=0)
        self.sampler = replace(sampler, _problem=replace(sampler._problem, mu_origin=MU_ORIGIN))
        self.model, self.shrinks = model, loading_sd is None
        self.free = np.column_stack([model.free_loadings("abc")] + [np.ones(SERIES, bool)] * model.constant)
        self.sd = np.column_stack([UNITS if self.shrinks else [loading_sd] * SERIES] * FACTORS + [[0.7] * SERIES])
        self.sd = self.sd[:, : self.free.shape[1]]

    def _groups(self):
        return zip(("own", "factor"), self.laws, (slice(SERIES), slice(SERIES, None)), (MU_ORIGIN, 0), strict=True)

    def _sds(self, tau):
        return self.sd if tau is None else jnp.array(self.sd).at[:, :FACTORS].multiply(jnp.sqrt(tau))

    def _shocks(self, term):
        (mu, phi, sigma), h = (value[:, None] for value in term.params[:3]), term.h
        return jnp.hstack([(h[:, :1] - mu) * jnp.sqrt(1 - phi**2), h[:, 1:] - mu - phi * (h[:, :-1] - mu)]) / sigma

    def _sd(self, term):
        return jnp.exp(term.h / 2) / (1 if term.root is None else term.root)

    def _draw_terms(self, key, term):
        z = jax.random.normal(key, term.h.shape)
        if term.params.rho is not None:
            rho = term.params.rho[:, None]
            z = z.at[:, :-1].set(rho * self._shocks(term)[:, 1:] + jnp.sqrt(1 - rho**2) * z[:, :-1])
        return self._sd(term) * z

    def prior(self, rng):
        """Draw each chain's coefficients, tau and terms."""
        values = {name: np.zeros((CHAINS, SERIES + FACTORS)) for name in self.laws[0]}
        for _, laws, rows, origin in self._groups():
            for name, law in laws.items():
                drawn = law if isinstance(law, float) else law.icdf(rng.uniform(size=values[name][:, rows].shape))
                values[name][:, rows] = drawn + (origin if name == "mu" and not isinstance(law, float) else 0)
        p, root, tau = Params(**values), None, None
        h = [p.mu + p.sigma / np.sqrt(1 - p.phi**2) * rng.normal(size=p.mu.shape)]
        for _ in range(LENGTH - 1):
            h.append(p.mu + p.phi * (h[-1] - p.mu) + p.sigma * rng.normal(size=p.mu.shape))
        if p.nu is not None:
            root = np.sqrt(rng.gamma(p.nu[..., None] / 2, 2 / (p.nu[..., None] - 2), (*p.nu.shape, LENGTH)))
        coefficients = self.free * self.sd * rng.normal(size=(CHAINS, *self.sd.shape))
        if self.shrinks:
            tau = rng.gamma(SHAPE, 2 / SHAPE / rng.exponential(size=(CHAINS, SERIES, 1)), (CHAINS, SERIES, FACTORS))
            coefficients[..., :FACTORS] *= np.sqrt(tau)
        return coefficients, tau, Term(p, np.stack(h, axis=-1), root)

    def _fitted(self, coefficients, f):
        return coefficients[:, :FACTORS] @ f + (coefficients[:, FACTORS:] if self.model.constant else 0)

    def data(self, key, state):
        terms = self._draw_terms(key, state.terms)
        return jnp.where(OBSERVED, self._fitted(state.coefficients, terms[SERIES:]) + terms[:SERIES], jnp.nan)

    def statistics(self, state, y):
        """Return quantities with mean zero under the joint law."""
        term, params, shocks = state.terms, state.terms.params, self._shocks(state.terms)
        z = jnp.vstack([y - self._fitted(state.coefficients, state.f), state.f]) / self._sd(term)
        standard = ndtr(state.coefficients / self._sds(state.tau))
        uniforms = {f"column {j}": standard[:, j][free] for j, free in enumerate(self.free.T)}
        if self.shrinks:
            uniforms["tau"] = ((state.tau / (2 / SHAPE + state.tau)) ** SHAPE)[self.free[:, :FACTORS]]
        found = {"factors' product": jnp.mean(z[-1] * z[-2]), "term by factor": jnp.nanmean((z[0] * z[-2]) ** 2) - 1}
        for group, laws, rows, origin in self._groups():
            for name, law in laws.items():
                if not isinstance(law, float):
                    uniforms[f"{group} {name}"] = law.cdf(getattr(params, name)[rows] - (origin if name == "mu" else 0))
            uniforms |= {f"{group} first": ndtr(shocks[rows, 0]), f"{group} shocks": ndtr(shocks[rows])}
            uniforms[f"{group} z"] = ndtr(z[rows])
            if term.root is not None:
                nu = params.nu[rows, None]
                uniforms[f"{group} root"] = gammainc(nu / 2, term.root[rows] ** 2 * (nu - 2) / 2)
            rho = 0 if params.rho is None else params.rho[rows, None]
            found[f"{group} leverage"] = jnp.nanmean(z[rows, :-1] * shocks[rows, 1:] - rho)
        found |= {name: jnp.nanmean(u - 0.5) for name, u in uniforms.items()}
        return found | {f"{name} spread": jnp.nanmean((u - 0.5) ** 2 - 1 / 12) for name, u in uniforms.items()}

    def scores(self, steps, step=samplers.Factor.step):
        """Return each statistic's distance from zero in standard errors."""

        def sweep(state, keys):
            y = self.data(keys[0], state)
            state, _ = step(replace(self.sampler, _problem=replace(self.sampler._problem, y=y)), keys[1], state)
            return state, self.statistics(state, y)

        def chain(drawn, keys):
            # The tuning comes from a start of its own, as it must not depend on the chain's state.
            state = self.sampler.init()._replace(**dict(zip(("coefficients", "tau", "terms"), drawn, strict=True)))
            return jax.tree.map(jnp.mean, jax.lax.scan(sweep, state, keys)[1])

        keys = jax.random.split(jax.random.key(0), (CHAINS, steps, 2))
        return standard_scores(chain, self.prior(np.random.default_rng(0)), keys)


@pytest.mark.parametrize("has_twins", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_the_sweep_keeps_the_joint_law_with_shrinkage_and_gaps(has_twins, x64):
    joint = Joint(FactorModel(FACTORS))
    if not has_twins:
        joint.sampler = replace(joint.sampler, _twins=None)
    assert not failures(joint.scores(10))


@pytest.mark.exhaustive
def test_the_sweep_keeps_the_joint_law_with_every_option(x64):
    assert not failures(Joint(EVERYTHING).scores(20))


@pytest.mark.long
def test_the_sweep_keeps_the_joint_law_with_plain_loadings_and_a_fixed_parameter(x64):
    assert not failures(Joint(FactorModel(FACTORS), loading_sd=1.5, phi=0.7).scores(30))


@pytest.mark.long
def test_a_wrong_jacobian_in_the_scale_move_is_found(x64, monkeypatch):
    monkeypatch.setattr(interweaving, "SHRINKAGE_SHAPE", 0.2)
    assert "factor first" in failures(Joint(FactorModel(FACTORS)).scores(10))


def twins_alone(sampler, key, state):
    return twins.move_twins(Noise(key, float), sampler._problem, sampler._twins, state, sampler._warmup), None


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (FactorModel(FACTORS, errors="t"), None),
        (FactorModel(FACTORS), (pairs, "log_prior", lambda *_: 0.0)),
        (FactorModel(FACTORS), (stretches, "_stationary_sd", lambda params: params.sigma)),
    ],
    ids=["right", "exchange without priors", "stretch from a wrong first law"],
)
def test_the_moves_of_twins_keep_the_joint_law_and_faults_in_them_are_found(model, fault, x64, monkeypatch):
    monkeypatch.setattr(stretches, "_DATES", 6)  # So that a stretch has ends of both kinds.
    monkeypatch.setattr(twins, "_EXCHANGE_SHARE", 0.3)
    if fault:
        monkeypatch.setattr(*fault)
    joint = Joint(model)
    # The moves leave the factors behind, so only statistics without them apply.
    scores = {name: z for name, z in joint.scores(30, twins_alone).items() if name.split()[1:2] != ["z"]}
    own = {name: z for name, z in scores.items() if name.startswith("own ") and "leverage" not in name}
    assert bool(failures(own)) == bool(fault)
