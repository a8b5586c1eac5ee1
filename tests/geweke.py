"""Geweke's (2004) joint-distribution test.

Many chains start from exact draws of the prior and alternate the sampler's step with a fresh draw of
the data. If the step is right they stay at the prior, so each statistic below has mean zero, and as
the chains are independent its error is known. The model is written out again here on purpose.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import gammainc, ndtr

from svjax import Params, Priors
from svjax.runtime.programs import Program

LENGTH = 16
CHAINS = 1500
STEPS = 60
LIMIT = 4.2  # Standard errors. Some twenty statistics give a false alarm once in two thousand runs.
OBSERVED = ~np.isin(np.arange(LENGTH), [0, 6, LENGTH - 1])
REGRESSOR = np.cos(np.arange(LENGTH))
VOLATILITY_REGRESSORS = np.column_stack([np.arange(LENGTH) % 3 == 0, np.sin(0.7 * np.arange(LENGTH))])

LAWS = {
    "mu": dist.Normal(-0.5, 0.7),
    "intercept": dist.Normal(-0.1, 0.2),
    "phi": dist.Uniform(0.1, 0.95),
    "sigma": dist.LogNormal(-0.7, 0.4),
    "nu": dist.Uniform(3.0, 15.0),
    "rho": dist.Uniform(-0.9, 0.3),
    "h0": dist.Laplace(0.5, 0.6),
    "const": dist.Normal(0.2, 0.3),
    "x1": dist.Laplace(-0.3, 0.4),
    "skew": dist.Normal(-0.3, 0.3),
    "premium": dist.Normal(0.3, 0.3),
    "vol_x1": dist.Normal(0.5, 0.5),
    "vol_x2": dist.Laplace(-0.2, 0.3),
}


def skew_constants(params):
    """Return k = E sqrt(1 + u^2) by the midpoint rule, and the c that gives the skewed error unit variance."""
    angle = (np.arange(200) + 0.5) * np.pi / 400
    if params.nu is None:
        u = 6 * angle
        weights = np.exp(-(u**2) / 2)
    else:
        u, weights = jnp.sqrt(params.nu - 2) * np.tan(angle), np.cos(angle) ** (params.nu - 1)
    k = jnp.sum(weights * jnp.sqrt(1 + u**2)) / jnp.sum(weights)
    return k, jnp.sqrt(jnp.cosh(params.skew) ** 2 + (2 - k**2) * jnp.sinh(params.skew) ** 2)


class Joint:
    """The prior and the likelihood of one model."""

    def __init__(self, model, intercept=False, mixture=None, laws=None, volatility_x=False):
        names = ["intercept" if name == "mu" and intercept else name for name in model.parameters]
        self.terms = ["const", "x1"] if model.constant else []
        self.slopes = ["vol_x1", "vol_x2"] if volatility_x else []
        self.laws = {name: {**LAWS, **(laws or {})}[name] for name in names + self.terms + self.slopes}
        self.model, self.mixture = model, mixture
        self.x = REGRESSOR if self.terms else None
        self.w = VOLATILITY_REGRESSORS if volatility_x else None
        self.vectors = {"coefficients": self.terms, "volatility_coefficients": self.slopes}
        vectors = {field: {name: self.laws[name] for name in own} for field, own in self.vectors.items()}
        self.priors = Priors(**{name: self.laws[name] for name in names}, **vectors)

    def _mean_and_volatility(self, params, h):
        volatility = jnp.exp((h + (self.w @ params.volatility_coefficients if self.slopes else 0)) / 2)
        mean = params.coefficients[0] + params.coefficients[1] * REGRESSOR if self.terms else 0
        if self.model.in_mean:
            mean += params.premium * volatility ** (1 if self.model.in_mean == "volatility" else 2)
        return mean, volatility

    def _line(self, params):
        return (0.0, 1.0) if params.phi is None else (params.mu * (1 - params.phi), params.phi)

    def _first(self, params):
        intercept, phi = self._line(params)
        if params.h0 is None:
            return params.mu, params.sigma / jnp.sqrt(1 - phi**2)
        return intercept + phi * params.h0, params.sigma

    def _shocks(self, params, h):
        (intercept, phi), (mean, sd) = self._line(params), self._first(params)
        return jnp.append((h[0] - mean) / sd, (h[1:] - intercept - phi * h[:-1]) / params.sigma)

    def prior(self, rng):
        """Draw parameters, paths and Student-t roots for all chains."""
        values = {name: np.asarray(law.icdf(rng.uniform(size=CHAINS))) for name, law in self.laws.items()}
        if "intercept" in values:
            values["mu"] = values.pop("intercept") / (1 - values["phi"])
        for field, own in self.vectors.items():
            values[field] = np.stack([values.pop(name) for name in own], axis=1) if own else None
        params = Params(**values, in_mean=self.model.in_mean or "volatility")
        (intercept, phi), (mean, sd) = self._line(params), self._first(params)
        h = [mean + sd * rng.normal(size=CHAINS)]
        for _ in range(LENGTH - 1):
            h.append(intercept + phi * h[-1] + params.sigma * rng.normal(size=CHAINS))
        nu = None if params.nu is None else params.nu[:, None]
        root = None if nu is None else np.sqrt(rng.gamma(nu / 2, 2 / (nu - 2), (CHAINS, LENGTH)))
        return params, np.stack(h, axis=1), root

    def data(self, key, params, h, root):
        z = jax.random.normal(key, (LENGTH,))
        if self.mixture is not None:  # The textbook sweep is exact for the mixture's model only.
            weights, means, variances = map(jnp.array, vars(self.mixture).values())
            label = jax.random.choice(jax.random.fold_in(key, 1), len(weights), (LENGTH,), p=weights)
            z = jnp.exp((means[label] + jnp.sqrt(variances[label]) * z) / 2)
        if params.rho is not None:
            z = z.at[:-1].set(params.rho * self._shocks(params, h)[1:] + jnp.sqrt(1 - params.rho**2) * z[:-1])
        if params.nu is not None and root is None:  # The sampler integrates the roots out.
            root = jnp.sqrt(jax.random.chisquare(jax.random.fold_in(key, 2), params.nu, (LENGTH,)) / (params.nu - 2))
        error = z / (1 if root is None else root)
        if params.skew is not None:
            k, c = skew_constants(params)
            error = (error * jnp.cosh(params.skew) + (jnp.sqrt(1 + error**2) - k) * jnp.sinh(params.skew)) / c
        mean, volatility = self._mean_and_volatility(params, h)
        return jnp.where(OBSERVED, mean + volatility * error, jnp.nan)

    def statistics(self, params, h, root, y):
        """Return quantities with mean zero under the joint law, among them some that involve the data."""
        values = params._asdict()
        values |= {name: values[field][j] for field, own in self.vectors.items() for j, name in enumerate(own)}
        values["intercept"] = self._line(params)[0]
        shocks = self._shocks(params, h)
        uniforms = {name: law.cdf(values[name]) for name, law in self.laws.items()}
        uniforms |= {"first": ndtr(shocks[0]), "last": ndtr(shocks[-1]), "shocks": ndtr(shocks)}
        mean, volatility = self._mean_and_volatility(params, h)
        error = (y - mean) / volatility
        if params.skew is not None:
            k, c = skew_constants(params)
            error = jnp.sinh(jnp.arcsinh(c * error + k * jnp.sinh(params.skew)) - params.skew)
        z = (error * (1 if root is None else root))[OBSERVED]
        if root is not None:
            uniforms["root"] = gammainc(params.nu / 2, root[OBSERVED] ** 2 * (params.nu - 2) / 2)
        found = {name: jnp.mean(u - 0.5) for name, u in uniforms.items()}
        found |= {f"{name} spread": jnp.mean((u - 0.5) ** 2 - 1 / 12) for name, u in uniforms.items()}
        if params.nu is not None and root is None:
            found["fit"] = jnp.mean((params.nu - 2) / (params.nu - 2 + z**2)) - params.nu / (params.nu + 1)
            linked = jnp.mean(jnp.sign(z) * jnp.roll(shocks, -1)[OBSERVED]) * np.sqrt(np.pi / 2)
            found["leverage"] = linked - (0 if params.rho is None else params.rho)
        elif self.mixture is None:
            found["fit"] = jnp.mean(z**2) - 1
            found["leverage"] = jnp.mean(z * jnp.roll(shocks, -1)[OBSERVED]) - (0 if params.rho is None else params.rho)
        return found

    def scores(self, step, states, read, steps=STEPS):
        """Return the `standard_scores` of a step. `read` gives a state's params, h and root."""

        def sweep(state, key):
            y = self.data(key[0], *read(state))
            state = step(key[1], state, y)
            return state, self.statistics(*read(state), y)

        def chain(state, keys):
            return jax.tree.map(jnp.mean, jax.lax.scan(sweep, state, keys)[1])

        return standard_scores(chain, states, jax.random.split(jax.random.key(0), (CHAINS, steps, 2)))


def standard_scores(chain, *inputs):
    """Run a chain for each row of the inputs, and return its statistics' distances from zero in standard errors."""
    # One chain at a time, lightly optimised, compiles much faster than a batch.
    means = Program(lambda inputs: jax.lax.map(lambda row: chain(*row), inputs), effort="quick")(inputs)
    return {name: float(np.mean(m) / np.std(m) * np.sqrt(len(m))) for name, m in means.items()}


def failures(scores):
    """Return the scores that lie beyond the limit, or are NaN."""
    return {name: round(score, 1) for name, score in scores.items() if not abs(score) < LIMIT}
