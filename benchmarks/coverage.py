"""Each estimator's error and the coverage of its 95% intervals, on simulated series.

Every fit counts, converged or not. An interval that is undefined counts as a miss.

    python -m benchmarks.coverage --series 200
"""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import svjax
from benchmarks.common import TYPICAL, parser_for, report

METHODS = {
    "qmle": lambda y, seed: svjax.fit(y, method="qmle"),
    "smle": lambda y, seed: svjax.fit(y, method="smle", seed=seed),
    "exact": lambda y, seed: svjax.fit(y),
    "posterior": lambda y, seed: svjax.sample(y, seed=seed, chains=1, draws=4000),
}


def study(method, length, count):
    def one(seed):
        result = METHODS[method](svjax.simulate(length, TYPICAL, seed=seed)["y"], seed)
        return result.params.to_numpy(), result.summary()[["lower", "upper"]].to_numpy(), result.converged

    with ThreadPoolExecutor(2) as pool:
        estimates, intervals, converged = map(np.array, zip(*pool.map(one, range(count)), strict=True))
    truth = np.array(list(TYPICAL.values()))
    rmse = np.sqrt(np.mean((estimates - truth) ** 2, axis=0))
    covered = np.mean((intervals[..., 0] < truth) & (truth < intervals[..., 1]), axis=0)
    row = {"method": method, "length": length, "converged": converged.mean()}
    row |= {f"rmse {name}": value for name, value in zip(TYPICAL, rmse, strict=True)}
    return row | {f"cover {name}": value for name, value in zip(TYPICAL, covered, strict=True)}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--lengths", nargs="+", type=int, default=[1000])
    options = parser.parse_args()
    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    rows = [study(method, length, options.series) for length in options.lengths for method in METHODS]
    report("coverage", rows, truth=TYPICAL, series=options.series)


if __name__ == "__main__":
    main()
