"""Where a transport sweep's time goes, and what its bare arithmetic costs, in nanoseconds a date on one core.

The bare arithmetic is LAPACK's tridiagonal routines and NumPy's exp, as many times as a sweep needs them.

    python -m benchmarks.breakdown
"""

import numpy as np
from scipy.linalg import lapack

from benchmarks.common import add_interpreters, environment, in_worker, parser_for, report, series, timed

REPEATS = 2000
DRAWS = 5000
WARMUP = 500


def measure():
    import jax

    import svjax
    from svjax.kernels._noise import Noise
    from svjax.kernels._recurrence import eliminate, linear_recurrence
    from svjax.runtime.backend import precision, scan_unroll
    from svjax.runtime.programs import Program
    from svjax.transport.moves import PROPOSALS
    from svjax.volatility.data import Data, padded

    y = series("usd")
    runs = [timed(svjax.sample, y, chains=1, draws=draws, warmup=WARMUP) for draws in (500, DRAWS)]
    posterior, seconds = runs[1]  # The first run only compiles.
    steps = posterior.stats["leaps"].mean()
    ones = np.ones(len(padded(Data(y)).y))

    def cost(step):
        program = Program(lambda x: jax.lax.fori_loop(0, REPEATS, lambda _, x: step(x), x))
        with precision(), scan_unroll(4):  # As in a sweep.
            return min(timed(lambda: program(ones).block_until_ready())[1] for _ in range(3)) / REPEATS

    def bare(function, *arguments):
        return min(timed(function, *arguments)[1] for _ in range(200))

    passes = PROPOSALS + 2 * steps + 1
    link = -0.4 * ones[1 : len(y)]
    parts = {
        "factorisations": PROPOSALS * cost(lambda x: eliminate(2 + x, 0.5 * x, x)[0]),
        "linear recurrences": passes * cost(lambda x: linear_recurrence(0.1 * x, 1 + 0 * x)),
        "random numbers": cost(lambda x: Noise(jax.random.key(x[0].astype(int)), x.dtype).normal(x.size)),
    }
    sweep = seconds / (DRAWS + WARMUP)
    unpadded = ones[: len(y)]
    parts |= {"the rest": sweep - sum(parts.values()), "whole sweep": sweep}
    # One LAPACK solve is two passes, and each move's factorisation has a forward pass of its own.
    solves = (passes + PROPOSALS) / 2 * bare(lapack.dpttrs, unpadded, link, unpadded)
    exponentials = (PROPOSALS + steps + 1) * bare(np.exp, unpadded)
    parts["bare arithmetic"] = PROPOSALS * bare(lapack.dpttrf, unpadded, link) + solves + exponentials
    return {"jax": environment()["jax"]} | {name: 1e9 * part / len(y) for name, part in parts.items()}


def main():
    parser = parser_for(__doc__)
    add_interpreters(parser)
    rows = [in_worker(measure, python=python) for python in parser.parse_args().python]
    report("breakdown", rows, lambda table: {"ns a date": table.set_index("jax").T})


if __name__ == "__main__":
    main()
