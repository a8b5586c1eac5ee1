"""How a sampler's time and memory grow with the series' length, on simulated data.

Each length runs in its own process on one core, and its row is that of the median seed. With --default-call
it is the default `svjax.sample(y)` on all cores instead.

    python -m benchmarks.length --method gibbs
"""

import os
from itertools import product

from benchmarks.common import (
    MODELS,
    TYPICAL,
    add_interpreters,
    bulk_ess,
    environment,
    in_worker,
    parser_for,
    peak_megabytes,
    report,
    timed,
)


def measure(length, model, options, warm):
    import svjax

    model = svjax.Model(**MODELS[model])
    truth = {name: {**TYPICAL, "nu": 10.0, "rho": -0.6}[name] for name in model.parameters}
    y = svjax.simulate(length, truth, model, seed=1)["y"]
    if warm:
        svjax.sample(y, model, method=options["method"], draws=1, warmup=1, chains=1)
    posterior, seconds = timed(svjax.sample, y, model, **options)
    posterior.volatility()
    memory, (chains, kept) = peak_megabytes(), posterior.draws["mu"].shape
    rates = {name: round(values.mean(), 2) for name, values in posterior.stats.items()}
    ess = min(map(bulk_ess, posterior.draws.values()))
    return {
        "length": length,
        "model": model.describe(),
        "method": posterior.method,
        "jax": environment()["jax"],
        "seconds": seconds,
        "ns/date/sweep": 1e9 * seconds / (length * chains * (kept + options["warmup"])) if warm else None,
        "ms/effective draw": 1e3 * seconds / ess,
        "converged": posterior.converged,
        "MB": memory,
        **rates,
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--lengths", nargs="+", type=int, default=[1000, 10_000, 100_000])
    parser.add_argument("--method")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=["basic"])
    parser.add_argument("--draws", type=int, help="by default 4000, or that of the default call")
    parser.add_argument("--warmup", type=int, help="by default 200, or that of the default call")
    parser.add_argument("--seeds", type=int, default=1)
    add_interpreters(parser)
    parser.add_argument("--default-call", action="store_true")
    options = parser.parse_args()
    cores = os.cpu_count() if options.default_call else 1
    call = {"method": options.method, "draws": options.draws, "warmup": options.warmup}
    if not options.default_call:
        call |= {"draws": options.draws or 4000, "warmup": options.warmup or 200, "chains": 1}
    runs = {case: [] for case in product(options.python, options.models, options.lengths)}
    # The lengths take turns, so that a machine that changes speed slows them alike.
    for seed, (python, model, length) in product(range(options.seeds), runs):
        arguments = length, model, call | {"seed": seed}, not options.default_call
        runs[python, model, length].append(in_worker(measure, *arguments, cores=cores, python=python))
    rows = [sorted(own, key=lambda run: run["ms/effective draw"])[len(own) // 2] for own in runs.values()]
    report(
        "length",
        rows,
        lambda t: {"ms per effective draw": t.pivot_table("ms/effective draw", "length", ["model", "jax"])},
    )


if __name__ == "__main__":
    main()
