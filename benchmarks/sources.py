"""The table of each of the five source documents, beside svjax's figures.

python -m benchmarks.sources
"""

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import svjax
from benchmarks.common import parser_for, reference, report, series, shared


def quasi_likelihood():
    """Fulton's replication of Harvey, Ruiz and Shephard (1994)."""
    prices = pd.read_csv(shared("data/xrates.csv"))
    for column, published in reference("published")["harvey_loglik_without_constant"].items():
        y = np.diff(np.log(prices[column]))
        estimate = svjax.fit(y - y.mean(), method="qmle", cov_type="sandwich-harvey")
        yield f"{column} log L", published, estimate.loglik + len(y) / 2 * np.log(2 * np.pi)
        if column == "USXUK":
            (mu, phi, sigma), errors = estimate.params, estimate.std_err
            yield from zip(("phi", "sigma2", "mu"), (0.9912, 0.0070, -10.0038), (phi, sigma**2, mu), strict=True)
            ours = errors["phi"], 2 * sigma * errors["sigma"], errors["mu"]
            yield from zip(("se phi", "se sigma2", "se mu"), (0.007, 0.005, 0.273), ours, strict=True)
            yield from (("AIC", 4168.439, estimate.aic), ("BIC", 4182.993, estimate.bic))


def mixture_gibbs():
    """Fulton's replication of Kim, Shephard and Chib (1998): their tables 5 and 7. Ours is beta's median."""
    sweeps = {"5": {"sweep": "textbook", "mixture": 7, "offset": 0.001}, "7": {"draws": 10_000}}
    for table, options in sweeps.items():
        posterior = svjax.sample(series("gbp"), priors=svjax.Priors.ksc(mu=dist.Normal(0.0, 1e3)), **options)
        summary, published = posterior.summary(derived=True), reference("published")[f"ksc_table_{table}"]
        for name, column in (("phi", "mean"), ("sigma", "mean"), ("beta", "median")):
            yield f"table {table} {name}", published[name], summary.loc[name, column]


def hamiltonian():
    """Clark's Stan fit of US inflation."""
    summary = svjax.sample(series("cpi"), priors=svjax.Priors.stan(), method="nuts").summary()
    for column in ("mean", "sd"):
        for name, published in reference("published")["stan"][column].items():
            yield f"{column} {name}", published, summary.loc[name, column]


def particle_filter():
    """Hoellwirth's simulated example. His series isn't published, so ours is another from the same truth."""
    truth, start = {"intercept": 0.05, "phi": 0.98, "sigma2": 0.02}, {"intercept": 0.5, "phi": 0.5, "sigma2": 0.5}
    estimate = svjax.fit(svjax.simulate(1000, truth, seed=1234)["y"], method="smle", particles=200, start_at=start)
    mu, phi, sigma = estimate.params
    slopes = np.array([[1 - phi, -mu, 0], [0, 1, 0], [0, 0, 2 * sigma]])
    errors = np.sqrt(np.diag(slopes @ estimate.cov.to_numpy() @ slopes.T))
    published = zip((0.03337806, 0.98782515, 0.01220304), (0.3829496, 0.1677053, 0.1602241), strict=True)
    for name, (theirs, their_error), ours, error in zip(
        truth, published, (mu * (1 - phi), phi, sigma**2), errors, strict=True
    ):
        yield f"{name} (true {truth[name]})", theirs, ours
        yield f"se {name} (published / sqrt T)", their_error / np.sqrt(1000), error


def lecture():
    """Wozniak's only table is the mixture's. His random-walk sampler is set beside the exact posterior."""
    text = shared("sources/wozniak-lecture.txt").read_text()
    rows = [line.split("\t") for line in text.splitlines() if line.count("\t") == 3 and line[0].isdigit()]
    mixture, (_, weights, means, variances) = svjax.kernels.mixture.OMORI, np.array(rows, float).T
    ours = zip(mixture.weights, mixture.means, mixture.variances, strict=True)
    for number, (theirs, found) in enumerate(zip(zip(weights, means, variances, strict=True), ours, strict=True), 1):
        yield from zip((f"{part} {number}" for part in ("weight", "mean", "variance")), theirs, found, strict=True)
    model = svjax.Model(dynamics="random-walk")
    draws = svjax.sample(series("cpi"), model, priors=svjax.Priors.lecture(), sweep="textbook").draws["sigma"]
    (exact,) = (row for row in reference("exact_posterior") if row["model"] == {"dynamics": "random-walk"})
    yield "random walk, mean sigma (exact)", exact["mean"]["sigma"], draws.mean()
    yield "random walk, sd sigma (exact)", exact["sd"]["sigma"], draws.std()


def main():
    parser_for(__doc__).parse_args()
    tables = quasi_likelihood, mixture_gibbs, hamiltonian, particle_filter, lecture
    rows = [
        {"source": table.__name__, "figure": name, "published": f"{theirs:.6g}", "svjax": f"{ours:.6g}"}
        for table in tables
        for name, theirs, ours in table()
    ]
    report("sources", rows)


if __name__ == "__main__":
    main()
