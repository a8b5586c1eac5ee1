"""How a sampler's time and memory grow with the series' length, on simulated data.

Each length runs in its own process on one core. With --default-call it is the default `svjax.sample(y)`
on all cores instead.

    python -m benchmarks.length --method gibbs
"""

import argparse
import os

from benchmarks.common import TYPICAL, bulk_ess, in_worker, peak_megabytes, report, timed


def measure(length, method, draws, default_call):
    import svjax

    y = svjax.simulate(length, TYPICAL, seed=1)["y"]
    options = {} if default_call else {"draws": draws, "chains": 1}
    if not default_call:
        svjax.sample(y, method=method, draws=1, warmup=1, chains=1)
    posterior, seconds = timed(svjax.sample, y, method=method, **options)
    posterior.volatility()
    memory, (chains, kept) = peak_megabytes(), posterior.draws["mu"].shape
    ess = min(map(bulk_ess, posterior.draws.values()))
    return {
        "length": length,
        "method": posterior.method,
        "seconds": seconds,
        "ns/date/sweep": 1e9 * seconds / (length * chains * (kept + 1000)),
        "ms/effective draw": 1e3 * seconds / ess,
        "converged": posterior.converged,
        "MB": memory,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lengths", nargs="+", type=int, default=[1000, 10_000, 100_000])
    parser.add_argument("--method")
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--default-call", action="store_true")
    options = parser.parse_args()
    cores = os.cpu_count() if options.default_call else 1
    settings = options.method, options.draws, options.default_call
    report("length", [in_worker(measure, length, *settings, cores=cores) for length in options.lengths])


if __name__ == "__main__":
    main()
