"""The wait from starting a process to 1,000 effective draws on the pound series, and the gain from a second core.

svjax's time is that of a new Python process on one core, up to the end of the default call. stochvol's is the start
of R, its 1,000 sweeps of warm-up, and the share of a 20,000-draw run that gives 1,000 effective draws.

    python -m benchmarks.waiting
"""

import json
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import stochvol
from benchmarks.common import add_interpreters, bulk_ess, in_worker, parser_for, report, run_pinned, series, timed

PROGRAM = """
import sys, time, json, numpy, svjax
posterior = svjax.sample(numpy.loadtxt(sys.argv[1]), seed=int(sys.argv[2]))
end = time.time()
print(json.dumps([end, sys.modules["jax"].__version__, [draws.tolist() for draws in posterior.draws.values()]]))
"""


def cold(python, file, cache, seed):
    start = time.time()
    output = run_pinned([python, "-c", PROGRAM, file, seed], SVJAX_CACHE_DIR=str(cache))
    end, jax, draws = json.loads(output)
    return end - start, min(bulk_ess(np.array(values)) for values in draws), jax


def peer(seed):
    start = timed(run_pinned, ["Rscript", "-e", "library(stochvol)"])[1]
    draws, seconds = stochvol.sample(series("gbp"), seed=seed)
    return start + stochvol.time_to(1000, min(bulk_ess(draws[name]) for name in draws), seconds)


def warm():
    import svjax

    y = series("gbp")
    return median([timed(svjax.sample, y, draws=5000, seed=seed)[1] for seed in range(4)][1:])


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    add_interpreters(parser)
    options = parser.parse_args()
    seeds, rows = range(1, options.seeds + 1), []
    theirs = median(map(peer, seeds)) if stochvol.installed_version() else print(stochvol.absent())
    for python in options.python:
        with tempfile.TemporaryDirectory() as folder:
            file, cache = Path(folder, "y.txt"), Path(folder, "cache")
            np.savetxt(file, series("gbp"))
            row = {"jax": cold(python, file, cache, 0)[2], "stochvol s": theirs}
            for name, where in (("no cache", "off"), ("cache", cache)):
                seconds, ess, _ = zip(*(cold(python, file, where, seed) for seed in seeds), strict=True)
                row |= {f"{name} s": median(seconds), "least ESS": min(ess)}
                row |= {f"{name} ratio": theirs / median(seconds)} if theirs else {}
        one, two = (in_worker(warm, python=python, cores=cores) for cores in (1, 2))
        rows.append(row | {"one core s": one, "two cores s": two, "gain": one / two})
    report("waiting", rows, lambda table: {"seconds": table.set_index("jax")[["stochvol s", "no cache s", "cache s"]]})


if __name__ == "__main__":
    main()
