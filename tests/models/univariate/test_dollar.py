"""The exact methods on the euro's rate in dollars, whose data and reference figures every clone has.

The reference has only the posterior of this series. So the likelihood and its maximum are held against a plain
filter, and against the evidence and the means that they must integrate to.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import svjax
from tests import shared
from tests.oracles import grid_smoother

Y = shared.series("usd")
EXACT = shared.row("exact_posterior", "usd", model={}, priors="default")
GRID = np.arange(-4.5, 3, 0.04)


@pytest.fixture(scope="module")
def estimate():
    return svjax.fit(Y)


def plain_loglik(point):
    return grid_smoother(Y, *point, grid=GRID)[0]


def test_the_likelihood_is_a_plain_filters():
    assert svjax.loglik(Y, EXACT["mean"]) == pytest.approx(plain_loglik(EXACT["mean"].values()), abs=1e-5)


def test_the_estimate_is_a_plain_filters_maximum_with_its_curvature(estimate):
    point, top = estimate.params.to_numpy(), plain_loglik(estimate.params)
    assert estimate.converged
    assert estimate.loglik == pytest.approx(top, abs=1e-5)
    step = 0.05  # In standard errors, along which the slope is 0 and the curvature is 1.
    for direction in np.linalg.cholesky(estimate.covariance()).T:
        above, below = plain_loglik(point + step * direction), plain_loglik(point - step * direction)
        assert (above - below) / (2 * step) == pytest.approx(0, abs=0.01)
        assert (2 * top - above - below) / step**2 == pytest.approx(1, rel=0.02)


def test_the_likelihood_around_the_estimate_integrates_to_the_references_evidence_and_means(estimate):
    # Gauss-Hermite quadrature in mu, atanh(phi) and log(sigma), placed by the estimate and its covariance.
    mu, phi, sigma = estimate.params
    root = np.linalg.cholesky(estimate.covariance()) / np.array([[1], [1 - phi**2], [sigma]])
    nodes, weights = (np.array(list(itertools.product(part, repeat=3))) for part in special.roots_hermitenorm(3))
    free = np.array([mu, np.arctanh(phi), np.log(sigma)]) + nodes @ root.T
    points = pd.DataFrame({"mu": free[:, 0], "phi": np.tanh(free[:, 1]), "sigma": np.exp(free[:, 2])})
    log_volumes = np.log(weights.prod(axis=1) * np.linalg.det(root)) + (nodes**2).sum(axis=1) / 2
    log_volumes += np.log((1 - points["phi"] ** 2) * points["sigma"])

    priors = {"mu": stats.norm(0, 100), "phi": stats.beta(5, 1.5, -1, 2), "sigma": stats.halfnorm()}
    log_priors = sum(law.logpdf(points[name]) for name, law in priors.items())
    logliks = np.array([svjax.loglik(Y, point) for point in points.to_dict("records")])
    log_masses = logliks + log_priors + log_volumes

    # The tolerances are the reference's stated accuracy.
    assert special.logsumexp(log_masses) == pytest.approx(EXACT["log_evidence"], abs=0.1)
    for name, mean in EXACT["mean"].items():
        assert special.softmax(log_masses) @ points[name] == pytest.approx(mean, abs=0.1 * EXACT["sd"][name]), name
