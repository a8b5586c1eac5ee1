"""Simulation-based calibration (Talts et al. 2018) of each sampler, for each kind of errors and leverage.

Each data set comes from parameters drawn from the prior. If the sampler is right, the rank of the true value among
its draws is uniform. The table has the p-values of a chi-squared test on ten bins.

    python -m benchmarks.calibration --series 200
"""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import numpyro.distributions as dist
from scipy import stats

import svjax
from benchmarks.common import MODELS, parser_for, report

KEPT, THIN = 99, {"transport": 10, "gibbs": 20, "nuts": 4}
# The default priors of phi, nu and rho, and ones for mu and sigma that give series like real ones.
PRIORS = {"mu": dist.Normal(-1.0, 1.0), "sigma": dist.HalfNormal(0.5)}
LAWS = {
    "mu": stats.norm(-1, 1),
    "phi": stats.beta(5, 1.5, -1, 2),
    "sigma": stats.halfnorm(0, 0.5),
    "nu": stats.expon(2, 10),
    "rho": stats.beta(4, 4, -1, 2),
}


def study(method, name, count, length):
    model, priors = svjax.Model(**MODELS[name]), svjax.Priors(**PRIORS)

    def ranks(seed):
        generator = np.random.default_rng(seed)
        truth = {parameter: LAWS[parameter].rvs(random_state=generator) for parameter in model.parameters}
        frame = svjax.simulate(length, truth, model, seed=seed)
        options = {"draws": KEPT, "thin": THIN[method], "warmup": 300, "chains": 1, "seed": seed}
        posterior = svjax.sample(frame["y"], model, priors=priors, method=method, **options)
        found = {parameter: np.sum(posterior.draws[parameter] < value) for parameter, value in truth.items()}
        return found | {"h": np.sum(posterior.paths[..., length // 2] < frame["h"][length // 2])}, posterior.method

    ranks(0)
    with ThreadPoolExecutor(2) as pool:
        found, methods = zip(*pool.map(ranks, range(count)), strict=True)
    bins = {key: np.bincount([row[key] // 10 for row in found], minlength=10) for key in found[0]}
    row = {"method": method, "model": name, "fell back": sum(used != method for used in methods)}
    return row | {key: stats.chisquare(counts).pvalue for key, counts in bins.items()}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--length", type=int, default=250)
    parser.add_argument("--methods", nargs="+", choices=THIN, default=list(THIN))
    options = parser.parse_args()
    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    rows = [study(method, name, options.series, options.length) for method in options.methods for name in MODELS]
    report("calibration", rows, series=options.series, length=options.length)


if __name__ == "__main__":
    main()
