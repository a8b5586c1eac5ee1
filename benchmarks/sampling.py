"""Warm effective draws per second, beside R's stochvol.

The measure is ArviZ's bulk ESS of the worst parameter over the wall time of the public call: one chain
of 20,000 draws after 1,000, the same priors, both pinned to one core. Ratios are medians over seeds.
`error` is the largest distance of a posterior mean from the reference, in posterior standard deviations.
With --paths both sides keep every path, and the measure is the worst ESS of h on 20 spread dates.

    python -m benchmarks.sampling --cases gbp usd --methods transport gibbs
"""

from statistics import median

import numpy as np

from benchmarks import stochvol
from benchmarks.common import (
    MODELS,
    add_interpreters,
    bulk_ess,
    environment,
    in_worker,
    parser_for,
    peak_megabytes,
    reference,
    report,
    series,
    timed,
)

CASES = {"gbp": ("gbp", "basic"), "usd": ("usd", "basic"), "cpi": ("cpi", "basic")}
CASES |= {f"spy-{model}": ("spy", model) for model in ("t", "leverage", "both")}
DRAWS, WARMUP = 20_000, 1000


def score(case, draws, paths, seconds):
    name, model = CASES[case]
    wanted = {"series": name, "model": MODELS[model], "priors": "default"}
    (exact,) = (row for row in reference("exact_posterior") if wanted.items() <= row.items())
    error = max(abs(draws[p].mean() - mean) / exact["sd"][p] for p, mean in exact["mean"].items())
    ess = min(map(bulk_ess, paths if len(paths) else (draws[p] for p in exact["mean"])))
    return {"rate": ess / seconds, "error": error, "seconds": seconds}


def measure(case, method, seeds, dates):
    import svjax

    y, model = series(CASES[case][0]), svjax.Model(**MODELS[CASES[case][1]])
    options = {"method": method, "chains": 1, "progress": False, "keep_paths": bool(dates)}
    # The reference compiles its warm-up's length in.
    svjax.sample(y, model, draws=10, warmup=WARMUP if method == "numpyro" else 50, **options)

    def run(seed):
        posterior, seconds = timed(svjax.sample, y, model, draws=DRAWS, warmup=WARMUP, seed=seed, **options)
        return posterior.draws, posterior.paths[0][:, dates].T, seconds

    runs, memory = [run(seed) for seed in seeds], peak_megabytes()
    return [score(case, *found) for found in runs], memory, environment()["jax"]


def measure_peer(case, seed, dates):
    draws, seconds = stochvol.sample(series(CASES[case][0]), CASES[case][1], seed, DRAWS, dates)
    return score(case, draws, draws.to_numpy().T[draws.shape[1] - len(dates) :], seconds)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--methods", nargs="+", default=["transport"], help="gibbs@1 runs on the first --python only")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--paths", action="store_true")
    add_interpreters(parser)
    options = parser.parse_args()
    seeds, peer_version, rows = list(range(1, options.seeds + 1)), stochvol.installed_version(), []
    if peer_version is None:
        print(stochvol.absent())

    def add(case, sampler, runs, **more):
        medians = {"ESS/s": median(run["rate"] for run in runs), "seconds": median(run["seconds"] for run in runs)}
        rows.append({"case": case, "sampler": sampler, **medians, "error": max(run["error"] for run in runs), **more})
        print(rows[-1], flush=True)

    for case in options.cases:
        dates = np.linspace(0, len(series(CASES[case][0])) - 1, 20 * options.paths).astype(int).tolist()
        if peer := [measure_peer(case, seed, dates) for seed in seeds if peer_version]:
            add(case, f"stochvol {peer_version}", peer)
        for method, _, count in (name.partition("@") for name in options.methods):
            for python in options.python[: int(count) if count else None]:
                runs, memory, jax = in_worker(measure, case, method, seeds, dates, python=python)
                ratio = median(a["rate"] / b["rate"] for a, b in zip(runs, peer, strict=True)) if peer else None
                add(case, f"{method}, jax {jax}", runs, ratio=ratio, MB=memory)
    name = "paths" if options.paths else "sampling"
    report(name, rows, lambda table: {"effective draws a second": table.pivot_table("ESS/s", "case", "sampler")})


if __name__ == "__main__":
    main()
