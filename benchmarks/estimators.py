"""Many exact fits on one core: `jit(vmap(estimators.exact))` beside `fit_many`.

Each way fits the same simulated series in a process of its own, twice. The first call includes the compilation, and
the second is timed on the clock and by the processor. `gap` is the largest distance of any converged estimate from that
of today's `fit_many`, in standard errors.

    python -m benchmarks.estimators
"""

import time
import warnings

import numpy as np

from benchmarks.common import ROOT, TYPICAL, in_worker, parser_for, release_source, report, timed

LAST_RELEASE = "f4ac901"
WAYS = ("fit_many", "fit_many of the release", "vmap(exact)", "vmap(exact) in float32", "fit_many with batch_size=16")


def simulated(count, dates):
    """Series [count, dates] from NumPy alone, so that every release fits the same ones."""
    mu, phi, sigma = (TYPICAL[name] for name in ("mu", "phi", "sigma"))
    h, errors = np.random.default_rng(0).standard_normal((2, dates, count))
    h[0] /= np.sqrt(1 - phi**2)
    for date in range(1, dates):
        h[date] += phi * h[date - 1]
    return (np.exp((mu + sigma * h) / 2) * errors).T


def measure(way, count, dates):
    import jax

    import svjax

    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    y = simulated(count, dates)
    if way.startswith("vmap"):
        jax.config.update("jax_enable_x64", "float32" not in way)
        traced = jax.jit(jax.vmap(svjax.estimators.exact))

        def fit():
            found = jax.device_get(traced(y))
            return *(np.transpose(jax.tree.leaves(part)) for part in (found.params, found.std_err)), found.converged

    else:

        def fit():
            rows = svjax.fit_many(y.T, **({"batch_size": 16} if "batch_size" in way else {}))
            return *(rows[name].to_numpy().reshape(count, 3) for name in ("estimate", "sd")), rows["converged"][::3]

    first = timed(fit)[1]
    began = time.process_time()
    (estimates, errors, converged), seconds = timed(fit)
    row = {"way": way, "first s": first, "warm s": seconds, "processor s": time.process_time() - began}
    return row | {"converged": int(sum(converged))}, estimates.tolist(), errors.tolist()


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--dates", type=int, default=1000)
    parser.add_argument("--ways", nargs="+", choices=WAYS[1:], default=list(WAYS[1:]))
    options = parser.parse_args()
    with release_source(LAST_RELEASE) as release:
        runs = [
            in_worker(measure, way, options.series, options.dates, source=release if "release" in way else ROOT)
            for way in (WAYS[0], *options.ways)
        ]
    _, expected, errors = runs[0]
    gaps = (np.nanmax(np.abs(np.subtract(estimates, expected)) / errors) for _, estimates, _ in runs)
    report("estimators", [row | {"gap": gap} for (row, *_), gap in zip(runs, gaps, strict=True)])


if __name__ == "__main__":
    main()
