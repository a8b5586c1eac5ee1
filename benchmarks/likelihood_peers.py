"""What the likelihood methods are timed against."""

import numpy as np
from scipy.optimize import minimize


def statsmodels_fit(y):
    """The quasi-likelihood as a statsmodels state-space model, with robust standard errors."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    class LogSquares(MLEModel):
        start_params = np.array([0.0, 0.9, 1.0])

        def transform_params(self, u):
            return np.array([u[0], u[1] / np.sqrt(1 + u[1] ** 2), u[2] ** 2])

        def untransform_params(self, p):
            return np.array([p[0], p[1] / np.sqrt(1 - p[1] ** 2), np.sqrt(p[2])])

        def update(self, params, **options):
            mu, phi, variance = super().update(params, **options)
            self["state_intercept", 0, 0], self["transition", 0, 0] = mu * (1 - phi), phi
            self["state_cov", 0, 0] = variance

    model = LogSquares(np.log(y**2) + 1.27036, k_states=1, initialization="stationary")
    model["design", 0, 0], model["selection", 0, 0], model["obs_cov", 0, 0] = 1, 1, np.pi**2 / 2
    result = model.fit(disp=False, cov_type="robust")
    return result.llf, result.bse


def particles_loglik(y, params, count):
    """The bootstrap filter of the `particles` package."""
    import particles
    from particles import state_space_models as models

    model = models.StochVol(mu=params["mu"], rho=params["phi"], sigma=params["sigma"])
    run = particles.SMC(fk=models.Bootstrap(ssm=model, data=y), N=count)
    run.run()
    return run.logLt


def numpy_smle(y, count, seed):
    """Mid-weight CSIR in NumPy, maximised by L-BFGS-B with finite differences. No standard errors."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(len(y) + 1, count))
    points = (np.arange(count) + rng.uniform(size=(len(y), 1))) / count

    def loss(theta):
        mu, phi, sigma = theta
        h, total = mu + sigma / np.sqrt(1 - phi**2) * shocks[-1], 0.0
        for square, shock, point in zip(y**2, shocks, points, strict=False):
            h.sort()
            log_weight = -0.5 * (h + square * np.exp(-h))
            largest = log_weight.max()
            weight = np.exp(log_weight - largest)
            running = weight.cumsum()
            total += largest + np.log(running[-1] / count)
            h = mu + phi * (np.interp(point * running[-1], running - weight / 2, h) - mu) + sigma * shock
        return 0.5 * np.log(2 * np.pi) - total / len(y)

    bounds = [(None, None), (-0.999, 0.999), (0.01, 3)]
    return minimize(loss, [np.log(y.var()), 0.95, 0.25], method="L-BFGS-B", bounds=bounds).x
