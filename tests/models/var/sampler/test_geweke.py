"""Geweke's joint-distribution test of the VAR's sampler, as in geweke.py. The model is written out again on purpose."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.special import gammainc, ndtr

from svjax import VAR, Params, Priors, VARPriors, samplers
from svjax.kernels._noise import Noise
from svjax.models.var.model import VARParams
from svjax.models.var.sampler import means
from svjax.runtime import dense_normal
from tests.geweke import failures, standard_scores

SIZE = 3
LAGS = 2
LENGTH = 12
CHAINS = 800
STEPS = 25
SIZES = np.append(1, np.linspace(2, 20, 31))
X = np.cos(np.arange(LAGS + LENGTH))
LAWS = {
    "mu": dist.Normal(-0.5, 0.7),
    "h0": dist.Normal(0.3, 0.6),
    "phi": dist.Uniform(0.1, 0.95),
    "sigma": dist.Uniform(0.2, 1.0),
    "nu": dist.Uniform(3.0, 15.0),
    "own_tightness": dist.Uniform(0.01, 0.12),
    "cross_tightness": dist.LogNormal(-3.5, 0.7),
    "impact_tightness": dist.Uniform(0.3, 2.0),
    "outlier_rate": dist.Uniform(0.02, 0.3),
}
SCALARS = ("own_tightness", "cross_tightness", "impact_tightness")


class Joint:
    """The prior and the likelihood. A template table fixes the priors' scales, the first rows and the gaps."""

    def __init__(self, model, gaps=()):
        self.model, self.free = model, model.impact == "free"
        self.template = np.random.default_rng(0).normal(size=(LAGS + LENGTH, SIZE)) * [1, 0.7, 1.5]
        for cell in gaps:
            self.template[cell] = np.nan
        self.scalars = SCALARS + ("outlier_rate",) * model.outliers
        volatility = Priors(**{name: LAWS[name] for name in model.shock_parameters})
        scalars = {name: LAWS[name] for name in self.scalars}
        priors = VARPriors(constant_sd=0.5, slope_sd=0.4, volatility=volatility, **scalars)
        self.sampler = samplers.var(model, priors, y=self.template, x=X, warmup=0)
        self.scale = s = self.sampler._inputs.scale
        self.impact_mean, self.impact_sd = (
            (np.diag(1 / s), 1 / s[None]) if self.free else (np.eye(SIZE), s[:, None] / s)
        )
        self.drawn = np.ones((SIZE, SIZE), bool) if self.free else np.tri(SIZE, k=-1, dtype=bool)
        self.first_mean, self.first_sd = np.nanmean(self.template, axis=0), np.nanstd(self.template, axis=0)

    def _lag_sd(self, tightness):
        kappa = jnp.where(np.eye(SIZE), tightness["own_tightness"], tightness["cross_tightness"])
        return jnp.sqrt(kappa) * self.scale[:, None] / self.scale / np.arange(1, LAGS + 1)[:, None, None]

    def _transition(self, p):
        """Return the mean and sd of the first h, and the intercept and slope of the later ones."""
        if p.phi is None:
            return p.h0, p.sigma, 0.0, 1.0
        return p.mu, p.sigma / jnp.sqrt(1 - p.phi**2), p.mu * (1 - p.phi), p.phi

    def prior(self, key):
        noise = Noise(key, float)
        z, scalars = noise.normal, {name: LAWS[name].icdf(noise.uniform()) for name in self.scalars}
        p = dict.fromkeys(self.model.component.parameters, jnp.zeros(SIZE))
        p = Params(**p | {name: LAWS[name].icdf(noise.uniform(SIZE)) for name in self.model.shock_parameters})
        mean, sd, intercept, slope = self._transition(p)
        first, pushes = mean + sd * z(SIZE), intercept + p.sigma * z(LENGTH, SIZE)
        h = jax.lax.scan(lambda h, push: (slope * h + push, h), first, pushes)[1].T
        impact = self.impact_mean + self.drawn * jnp.sqrt(scalars["impact_tightness"]) * self.impact_sd * z(SIZE, SIZE)
        rate, outliers, root = scalars.pop("outlier_rate", None), jnp.ones(LENGTH), None
        if rate is not None:
            outliers = jnp.where(noise.uniform(LENGTH) < rate, 2 + 0.6 * jnp.floor(31 * noise.uniform(LENGTH)), 1)
        if p.nu is not None:
            root = jnp.sqrt(jax.random.chisquare(key, p.nu, (LENGTH, SIZE)) / (p.nu - 2)).T
        params = VARParams(
            self._lag_sd(scalars) * z(LAGS, SIZE, SIZE), impact, p, 0.5 * z(SIZE), 0.4 * z(SIZE, 1), rate
        )
        y = jnp.where(np.isnan(self.template), self.first_mean + self.first_sd * z(LAGS + LENGTH, SIZE), self.template)
        start = self.sampler.init(key=jax.random.fold_in(key, 2**31))
        return start._replace(params=params, h=h, y=y, outliers=outliers, tightness=scalars, root=root)

    def _sd(self, state):
        return (state.outliers * jnp.exp(state.h / 2) / (1 if state.root is None else state.root)).T

    def _mean(self, params, x, previous, before):
        return params.constant + params.slopes[:, 0] * x + previous @ params.lags[0].T + before @ params.lags[1].T

    def data(self, key, state):
        def step(recent, terms):
            y = self._mean(state.params, terms[0], *recent) + terms[1]
            return (y, recent[0]), y

        residuals = self._sd(state) * Noise(key, float).normal(LENGTH, SIZE) @ jnp.linalg.inv(state.params.impact).T
        return state.y.at[LAGS:].set(jax.lax.scan(step, (state.y[1], state.y[0]), (X[LAGS:], residuals))[1])

    def statistics(self, state):
        """Return quantities with mean zero under the joint law."""
        params, h, y, p = state.params, state.h.T, state.y, state.params.volatility
        mean, sd, intercept, slope = self._transition(p)
        residuals = y[LAGS:] - self._mean(params, X[LAGS:, None], y[1:-1], y[:-2])
        errors, lags = residuals @ params.impact.T / self._sd(state), params.lags / self._lag_sd(state.tightness)
        impact = (params.impact - self.impact_mean) / self.impact_sd / jnp.sqrt(state.tightness["impact_tightness"])
        normals = {
            "own lags": lags[:, np.eye(SIZE, dtype=bool)],
            "cross lags": lags[:, ~np.eye(SIZE, dtype=bool)],
            "constant": params.constant / 0.5,
            "slopes": params.slopes / 0.4,
            "impact": impact[np.tri(SIZE, k=-1, dtype=bool)],
            "first h": (h[0] - mean) / sd,
            "later h": (h[1:] - intercept - slope * h[:-1]) / p.sigma,
            **{f"errors {j}": errors[:, j] for j in range(SIZE)},
        }
        if self.free:
            normals["diagonal"] = jnp.diag(impact)
        if (missing := np.isnan(self.template)).any():
            normals["first rows"] = ((y - self.first_mean) / self.first_sd)[:LAGS][missing[:LAGS]]
            normals["errors in gaps"] = errors[missing[LAGS:].any(axis=1)]
        values = state.tightness | {"outlier_rate": params.outlier_rate} | p._asdict()
        uniforms = {name: ndtr(z) for name, z in normals.items()}
        uniforms |= {name: LAWS[name].cdf(values[name]) for name in self.scalars + self.model.shock_parameters}
        if state.root is not None:
            uniforms["root"] = gammainc(p.nu / 2, state.root.T**2 * (p.nu - 2) / 2)
        found = {name: jnp.mean(u - 0.5) for name, u in uniforms.items()}
        found |= {f"{name} spread": jnp.mean((u - 0.5) ** 2 - 1 / 12) for name, u in uniforms.items()}
        if self.model.outliers:
            found["outliers"] = jnp.mean(state.outliers - 1) - params.outlier_rate * (SIZES[1:].mean() - 1)
        return found

    def scores(self, shares):
        """Return the `standard_scores` of the sweep, with these shares of reduced and structural moves."""

        def sweep(state, key):
            y = self.data(key[0], state)
            sampler = replace(self.sampler, _inputs=self.sampler._inputs._replace(y=y, shares=np.array(shares)))
            state = sampler.step(key[1], state._replace(y=y))[0]
            return state, self.statistics(state)

        def chain(keys):
            return jax.tree.map(jnp.mean, jax.lax.scan(sweep, self.prior(keys[0, 0]), keys[1:])[1])

        keys = jax.random.split(jax.random.key(0), (CHAINS, STEPS + 1, 2))
        return standard_scores(chain, keys)


GAPS = [(0, 1), (4, 0), (5, 0), (5, 2), (9, 1), (13, 0), (13, 2)]
TRIANGULAR_WALK = VAR(LAGS, impact="triangular", dynamics="random-walk", outliers=True)


@pytest.mark.parametrize(
    ("model", "gaps", "most_together"),
    [
        pytest.param(VAR(LAGS), (), 160, id="default"),
        pytest.param(VAR(LAGS, errors="t", outliers=True), GAPS, 0, id="free", marks=pytest.mark.exhaustive),
        pytest.param(VAR(LAGS, impact="triangular"), GAPS, 160, id="triangular", marks=pytest.mark.exhaustive),
        pytest.param(VAR(LAGS, dynamics="random-walk"), (), 160, id="free walk", marks=pytest.mark.long),
        pytest.param(TRIANGULAR_WALK, (), 0, id="triangular walk", marks=pytest.mark.long),
    ],
)
def test_the_sweep_keeps_the_joint_law(model, gaps, most_together, x64, monkeypatch):
    monkeypatch.setattr(means, "MOST_TOGETHER", most_together)
    assert not failures(Joint(model, gaps).scores([0.7, 0.7]))


def draw_of_2019(z, regression, coefficients):
    """Draw by Carriero, Clark and Marcellino's first algorithm, in which each equation sees its own shock alone."""
    for j, own in enumerate(jnp.diag(regression.impact)):
        design, weights, precision = own * regression.design, regression.weights[j], regression.prior_precision[j]
        root = dense_normal.factor((design * weights) @ design.T + jnp.diag(precision))
        linear = design @ (weights * regression.shocks(coefficients)[j]) - precision * coefficients[j]
        coefficients = coefficients.at[j].add(dense_normal.draw(root, linear, z[j]))
    return coefficients


@pytest.mark.long
@pytest.mark.parametrize("impact", ["free", "triangular"])
def test_the_uncorrected_draw_of_2019_fails(impact, x64, monkeypatch):
    monkeypatch.setattr(means, "MOST_TOGETHER", 0)
    monkeypatch.setattr(means, "draw_by_equation", draw_of_2019)
    assert failures(Joint(VAR(LAGS, impact=impact)).scores([0.7, 0.7]))
