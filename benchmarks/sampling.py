"""Warm effective draws per second, beside R's stochvol.

The measure is ArviZ's bulk ESS of the worst parameter over the wall time of the public call: one chain
of 20,000 draws after 1,000, the same priors, both pinned to one core. Ratios are medians over seeds.
`error` is the largest distance of a posterior mean from the reference, in posterior standard deviations.

    python -m benchmarks.sampling --cases gbp usd --methods gibbs
"""

import argparse
import sys
from statistics import median

from benchmarks import stochvol
from benchmarks.common import bulk_ess, environment, in_worker, peak_megabytes, reference, report, series, timed

MODELS = {"basic": {}, "t": {"errors": "t"}, "leverage": {"leverage": True}, "both": {"errors": "t", "leverage": True}}
CASES = {"gbp": ("gbp", "basic"), "usd": ("usd", "basic"), "cpi": ("cpi", "basic")}
CASES |= {f"spy-{model}": ("spy", model) for model in ("t", "leverage", "both")}
DRAWS = 20_000


def score(case, draws, seconds):
    name, model = CASES[case]
    wanted = {"series": name, "model": MODELS[model], "priors": "default"}
    (exact,) = (row for row in reference("exact_posterior") if wanted.items() <= row.items())
    error = max(abs(draws[p].mean() - mean) / exact["sd"][p] for p, mean in exact["mean"].items())
    return {"rate": min(bulk_ess(draws[p]) for p in exact["mean"]) / seconds, "error": error, "seconds": seconds}


def measure(case, method, seeds):
    import svjax

    y, model = series(CASES[case][0]), svjax.Model(**MODELS[CASES[case][1]])
    options = {"method": method, "chains": 1, "progress": False}
    svjax.sample(y, model, draws=1000, **options)
    runs = [timed(svjax.sample, y, model, draws=DRAWS, seed=seed, **options) for seed in seeds]
    memory = peak_megabytes()
    return [score(case, posterior.draws, seconds) for posterior, seconds in runs], memory, environment()["jax"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--methods", nargs="+", default=["gibbs"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--python", nargs="+", default=[sys.executable], help="interpreters, to compare JAX versions")
    options = parser.parse_args()
    seeds, peer_version, rows = list(range(1, options.seeds + 1)), stochvol.installed_version(), []
    if peer_version is None:
        print(stochvol.ABSENT)

    def row(case, sampler, runs, **more):
        medians = {"ESS/s": median(run["rate"] for run in runs), "seconds": median(run["seconds"] for run in runs)}
        return {"case": case, "sampler": sampler, **medians, "error": max(run["error"] for run in runs), **more}

    for case in options.cases:
        name, model = CASES[case]
        peer = [score(case, *stochvol.sample(series(name), model, seed, DRAWS)) for seed in seeds if peer_version]
        if peer:
            rows.append(row(case, f"stochvol {peer_version}", peer))
        for python in options.python:
            for method in options.methods:
                runs, memory, jax = in_worker(measure, case, method, seeds, python=python)
                ratio = (
                    {"ratio": median(a["rate"] / b["rate"] for a, b in zip(runs, peer, strict=True))} if peer else {}
                )
                rows.append(row(case, f"{method}, jax {jax}", runs, **ratio, MB=memory))
    report("sampling", rows)


if __name__ == "__main__":
    main()
