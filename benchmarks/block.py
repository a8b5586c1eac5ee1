"""Warm effective draws per second of the two blocks for a user's own Gibbs loop, on fixed residuals.

Each block's `step` runs in a plain jitted `lax.scan` in double precision, pinned to one core: 10,000 draws after 1,000.
The measure is ArviZ's bulk ESS of the worst parameter over the wall time of that call. `ratio` is the median over
seeds of that measure over the one of `gibbs()`. `error` is the largest distance of a posterior mean from the
reference, in posterior standard deviations.

    python -m benchmarks.block --cases gbp usd
"""

from statistics import median

import numpy as np

from benchmarks.common import MODELS, add_interpreters, environment, in_worker, parser_for, report, series, timed
from benchmarks.sampling import CASES, score

DRAWS = 10_000
WARMUP = 1000
# Each block's factory and its options. The first is the yardstick.
BLOCKS = {
    "gibbs()": ("gibbs", {}),
    f"gibbs(warmup={WARMUP})": ("gibbs", {"warmup": WARMUP}),
    "volatility()": ("volatility", {}),
}


def measure(case, name, seeds):
    import jax

    import svjax

    jax.config.update("jax_enable_x64", True)
    model = svjax.Model(**MODELS[CASES[case][1]])
    factory, options = BLOCKS[name]
    block = getattr(svjax.samplers, factory)(model, **options)

    def chain(key, residuals):
        def sweep(state, key):
            state, _ = block.step(key, state, residuals)
            return state, {parameter: getattr(state.params, parameter) for parameter in model.parameters}

        # The last state is returned so that no part of a step can be left out as unused.
        return jax.lax.scan(sweep, block.init(residuals), jax.random.split(key, WARMUP + DRAWS))

    y = series(CASES[case][0])
    compiled, compile_seconds = timed(lambda: jax.jit(chain).lower(jax.random.key(0), y).compile())

    def run(seed):
        (_, draws), seconds = timed(lambda: jax.block_until_ready(compiled(jax.random.key(seed), y)))
        return score(case, {parameter: np.asarray(values)[WARMUP:] for parameter, values in draws.items()}, (), seconds)

    return [run(seed) for seed in seeds], compile_seconds, environment()["jax"]


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=["gbp", "usd", "spy-both"])
    parser.add_argument("--seeds", type=int, default=3)
    add_interpreters(parser)
    options = parser.parse_args()
    seeds = list(range(1, options.seeds + 1))
    rows = []
    for case in options.cases:
        for python in options.python:
            measured = {name: in_worker(measure, case, name, seeds, python=python) for name in BLOCKS}
            yardstick = measured["gibbs()"][0]
            for name, (runs, compile_seconds, jax) in measured.items():
                row = {
                    "case": case,
                    "block": f"{name}, jax {jax}",
                    "ESS/s": median(run["rate"] for run in runs),
                    "ratio": median(run["rate"] / other["rate"] for run, other in zip(runs, yardstick, strict=True)),
                    "error": max(run["error"] for run in runs),
                    "seconds": median(run["seconds"] for run in runs),
                    "compile": compile_seconds,
                }
                rows.append(row)
                print(row, flush=True)
    report("block", rows, lambda table: {"effective draws a second": table.pivot_table("ESS/s", "case", "block")})


if __name__ == "__main__":
    main()
