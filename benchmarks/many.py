"""Many series on all cores.

`currencies` is the cold time to 1,000 effective draws of every parameter for the 23 currencies, beside stochvol with
one process on each core. stochvol's time for a currency is its 1,000 sweeps of warm-up and the share of a 20,000-draw
run that gives 1,000 effective draws. These times are spread over the cores as evenly as can be.

`memory` is the peak over growing numbers of simulated series of 2,500 points, and `reading` the time to read a file.

    python -m benchmarks.many currencies memory reading
"""

import io
import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from benchmarks import stochvol
from benchmarks.common import TYPICAL, bulk_ess, in_worker, parser_for, peak_megabytes, report, series, shared, timed

CORES = len(os.sched_getaffinity(0))


def sample_currencies():
    import svjax

    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    returns = 100 * svjax.read_table(shared("data/ecb.csv")).apply("log").diff()
    summary = svjax.sample_many(returns - returns.mean())
    return summary["ess_bulk"].min(), summary["r_hat"].max()


def currencies(options):
    (ess, r_hat), seconds = timed(in_worker, sample_currencies, cores=CORES)
    row = {"seconds": seconds, "least ESS": ess, "largest R-hat": r_hat}
    if not stochvol.installed_version():
        print(stochvol.absent())
        return [row]

    def peer(name):
        draws, seconds = stochvol.sample(series(name), cores=CORES)
        return stochvol.time_to(1000, min(bulk_ess(draws[parameter]) for parameter in draws), seconds)

    with ThreadPoolExecutor(CORES) as pool:
        theirs = sum(pool.map(peer, pd.read_csv(shared("data/ecb.csv")).columns[:-1])) / CORES
    return [row | {"stochvol seconds": theirs, "ratio": theirs / seconds}]


def sample_simulated(count, draws):
    import svjax

    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    table = pd.DataFrame({seed: svjax.simulate(2500, TYPICAL, seed=seed)["y"] for seed in range(count)})
    summary, seconds = timed(svjax.sample_many, table, **({"draws": draws, "chains": 1} if draws else {}))
    return {
        "series": count,
        "seconds": seconds,
        "MB": peak_megabytes(),
        "failed": int((summary["status"] == "failed").sum()),
    }


def memory(options):
    return [in_worker(sample_simulated, count, options.draws, cores=CORES) for count in options.counts]


def read_rows(rows):
    import svjax

    table = pd.DataFrame({"price": 1.5 + pd.RangeIndex(rows) % 997}, pd.date_range("2000", periods=rows, freq="min"))
    return {"rows": rows, "seconds": timed(svjax.read_series, io.BytesIO(table.to_csv().encode()))[1]}


def reading(options):
    return [read_rows(rows) for rows in (100, 10**4, 10**5, 10**6)][1:]


def main():
    parts, parser = {part.__name__: part for part in (currencies, memory, reading)}, parser_for(__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--counts", nargs="+", type=int, default=[100, 1000])
    parser.add_argument("--draws", type=int, help="for `memory`, one chain of this many draws in place of the default")
    options = parser.parse_args()
    for name in options.parts:
        report(name, parts[name](options))


if __name__ == "__main__":
    main()
