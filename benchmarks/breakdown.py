"""Where a transport sweep's time goes, and what its bare arithmetic costs, in nanoseconds a date on one core.

The bare arithmetic is LAPACK's tridiagonal routines and NumPy's exp, as many times as a sweep needs them.

    python -m benchmarks.breakdown
"""

import numpy as np
from scipy.linalg import lapack

from benchmarks.common import add_interpreters, environment, in_worker, parser_for, report, series, timed

MOVES, REPEATS, DRAWS = 2, 2000, 5000


def measure():
    import jax

    import svjax
    from svjax.kernels._noise import Noise
    from svjax.kernels._recurrence import eliminate, linear_recurrence
    from svjax.runtime.backend import precision, scan_unroll
    from svjax.runtime.programs import Program
    from svjax.volatility.data import Data, padded

    y = series("usd")
    runs = [timed(svjax.sample, y, chains=1, draws=draws, warmup=500) for draws in (500, DRAWS)]
    leaps, ones = runs[1][0].stats["leaps"].mean(), np.ones(len(padded(Data(y)).y))

    def cost(step):
        program = Program(lambda x: jax.lax.fori_loop(0, REPEATS, lambda _, x: step(x), x))
        with precision(), scan_unroll(4):  # As in a sweep.
            return min(timed(lambda: program(ones).block_until_ready())[1] for _ in range(3)) / REPEATS

    def bare(function, *arguments):
        return min(timed(function, *arguments)[1] for _ in range(200))

    passes, link = MOVES + 2 * leaps + 1, -0.4 * ones[1 : len(y)]
    parts = {
        "factorisations": MOVES * cost(lambda x: eliminate(2 + x, 0.5 * x, x)[0]),
        "linear recurrences": passes * cost(lambda x: linear_recurrence(0.1 * x, 1 + 0 * x)),
        "random numbers": cost(lambda x: Noise(jax.random.key(x[0].astype(int)), x.dtype).normal(x.size)),
    }
    sweep, exact = runs[1][1] / (DRAWS + 500), ones[: len(y)]
    parts |= {"the rest": sweep - sum(parts.values()), "whole sweep": sweep}
    # One LAPACK solve is two passes, and each move's factorisation has a forward pass of its own.
    solves = (passes + MOVES) / 2 * bare(lapack.dpttrs, exact, link, exact)
    exponentials = (MOVES + leaps + 1) * bare(np.exp, exact)
    parts["bare arithmetic"] = MOVES * bare(lapack.dpttrf, exact, link) + solves + exponentials
    return {"jax": environment()["jax"]} | {name: 1e9 * seconds / len(y) for name, seconds in parts.items()}


def main():
    parser = parser_for(__doc__)
    add_interpreters(parser)
    rows = [in_worker(measure, python=python) for python in parser.parse_args().python]
    report("breakdown", rows, lambda table: {"ns a date": table.set_index("jax").T})


if __name__ == "__main__":
    main()
