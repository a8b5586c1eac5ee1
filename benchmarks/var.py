"""The VAR's speed beside R's bayesianVARs, its default calls, its size, and its forecasts out of sample.

python -m benchmarks.var mixing --data macro5 --seeds 3   # Effective draws a second, triangular, one chain.
python -m benchmarks.var default --data macro5            # The default call, in a first and a later process.
python -m benchmarks.var large                            # 50 series: memory, and the time of a sweep.
python -m benchmarks.var compiling                        # Compile time against the number of series.
python -m benchmarks.var forecasts                        # Three models' backtests on macro5.

The peer's speed depends on R's BLAS. Give it an optimised one, such as OpenBLAS.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import stochvol
from benchmarks.common import (
    ROOT,
    in_worker,
    parser_for,
    peak_megabytes,
    report,
    run_pinned,
    shared,
    timed,
    write_bytecode,
)

PEER, LAGS, WARMUP = "bayesianVARs", 4, 1000
DRAWS = {"macro5": 10_000, "macro21": 2000}
# FRED-QD's transformations: whether to take logs, and how often to take differences.
CODES = {1: (False, 0), 2: (False, 1), 4: (True, 0), 5: (True, 1), 6: (True, 2)}


def table(name):
    """macro5, macro21, or fred and a number for so many complete and stationary series of FRED-QD."""
    file = {"macro5": "macro5", "macro21": "usmacro"}.get(name, "fred_qd")
    y = pd.read_csv(shared(f"data/{file}.csv"), index_col=0, parse_dates=True)
    if name.startswith("fred"):
        codes = pd.read_csv(shared("data/fred_codes.csv"), index_col=0)["fred_qd_code"].reindex(
            y.dropna(axis=1).columns
        )
        columns = {}
        for column, code in codes[codes.isin(CODES)].iloc[::3].iloc[: int(name[4:])].items():
            logs, differences = CODES[code]
            columns[column] = np.diff(np.log(y[column]) if logs else y[column], differences)[2 - differences :]
        y = pd.DataFrame(columns, y.index[2:])
    return y if name == "macro5" else (y - y.mean()) / y.std()


def like_the_peer(y, **options):
    """The public call with the peer's model and priors."""
    import svjax

    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    priors = svjax.VARPriors(lag_sd=0.2, constant_sd=10.0, impact_sd=1.0, volatility=svjax.Priors())
    return svjax.sample(y, svjax.VAR(LAGS, impact="triangular"), priors=priors, **options)


def measures(phi, sigma, coefficients, seconds):
    """From one chain's draws [draws, numbers]. Both sides get the same bulk effective sample size."""
    from svjax.runtime.diagnostics import ess_bulk, mcse

    parts = {"phi": phi, "sigma": sigma, "coefficient": coefficients}
    speeds = {name: ess_bulk(draws[None]) / seconds for name, draws in parts.items()}
    found = {
        f"{kind} {name}": reduce(speeds[name])
        for name in parts
        for kind, reduce in (("median", np.median), ("worst", np.min))
    }
    every = np.hstack(list(parts.values()))
    return found | {"seconds": seconds, "means": every.mean(axis=0).tolist(), "errors": mcse(every[None]).tolist()}


def ours(name, seeds, draws):
    y, found = table(name), []
    like_the_peer(y, chains=1, draws=4, warmup=1)  # Compiles.
    for seed in range(seeds):
        post, seconds = timed(like_the_peer, y, chains=1, draws=draws, warmup=WARMUP, seed=seed)
        own = {name: values[0] for name, values in post.draws.items()}
        lags = own["lags"].swapaxes(1, 2).reshape(draws, y.shape[1], -1)
        found.append(measures(own["phi"], own["sigma"], np.dstack([lags, own["constant"]]).reshape(draws, -1), seconds))
    return found


def theirs(y, seed, draws, warmup=WARMUP):
    """The peer's draws of phi, sigma and the coefficients, and the seconds that its call took inside R."""
    with tempfile.TemporaryDirectory() as folder:
        data, output = Path(folder, "y.csv"), Path(folder, "draws")
        y.to_csv(data, index=False)
        printed = run_pinned(["Rscript", Path(__file__).with_name(f"{PEER}.R"), data, output, seed, draws, warmup])
        rows = np.fromfile(output).reshape(draws, -1)
    return *np.split(rows, [y.shape[1], 2 * y.shape[1]], axis=1), float(printed.split()[-1])


def mixing(arguments, has_peer):
    rows, draws = [], arguments.draws or DRAWS[arguments.data]
    for seed, own in enumerate(in_worker(ours, arguments.data, arguments.seeds, draws, python=arguments.python)):
        sides = {"svjax": own} | ({PEER: measures(*theirs(table(arguments.data), seed, draws))} if has_peer else {})
        means, errors = ([side.pop(name) for side in sides.values()] for name in ("means", "errors"))
        if has_peer:
            distance = np.abs(np.subtract(*means)) / np.hypot(*errors)
            sides["ratio"] = {name: own[name] / sides[PEER][name] for name in own} | {
                "means beyond 4 errors": np.mean(distance > 4)
            }
        rows += [{"seed": seed, "sampler": sampler, **side} for sampler, side in sides.items()]
    return rows


def default_call(name):
    start = time.perf_counter()
    import svjax

    post = svjax.sample(table(name), svjax.VAR(LAGS))
    found = {"seconds with import": time.perf_counter() - start, "megabytes": peak_megabytes()}
    judged, (chains, draws) = post.diagnostics(), post.draws["sigma"].shape[:2]
    return found | {
        "converged": post.converged,
        "draws": chains * draws,
        "ess": judged["ess_bulk"].min(),
        "r_hat": judged["r_hat"].max(),
    }


def default(arguments, has_peer):
    write_bytecode(arguments.python, ROOT)
    processes = ["first", *["later"] * arguments.seeds * (arguments.data == "macro5")]
    with tempfile.TemporaryDirectory() as cache:
        options = {"python": arguments.python, "SVJAX_CACHE_DIR": cache}
        rows = [{"process": name, **in_worker(default_call, arguments.data, **options)} for name in processes]
    if has_peer and arguments.data == "macro5":
        rows += [
            {"process": PEER, "seconds with import": theirs(table("macro5"), seed, 10_000)[-1]}
            for seed in range(arguments.seeds)
        ]
    return rows


def large_call(draws):
    like_the_peer(y := table("fred50"), chains=1, draws=4, warmup=1)
    post, seconds = timed(like_the_peer, y, draws=draws, warmup=0)
    post.forecast(8), post.impulse_responses(8), str(post)
    return {
        "ms a sweep": 1000 * seconds / (4 * draws),
        "megabytes": peak_megabytes(),
        "failed": post.stats["failed"].mean(),
    }


def large(arguments, has_peer):
    """The default call keeps 500 draws of each of four chains."""
    rows = [{"sampler": "svjax", **in_worker(large_call, arguments.draws or 500, python=arguments.python)}]
    return rows + (
        [{"sampler": PEER, "ms a sweep": 1000 * theirs(table("fred50"), 0, 20, 0)[-1] / 20}] if has_peer else []
    )


def first_call(size):
    first, again = (timed(like_the_peer, table(f"fred{size}"), chains=1, draws=4, warmup=1)[1] for _ in range(2))
    return {"series": size, "seconds to import and compile": first - again}


def compiling(arguments, has_peer):
    return [in_worker(first_call, size, python=arguments.python) for size in (10, 50)]


def forecasts(arguments, has_peer):
    import svjax

    levels, rows = ["UNRATE", "FEDFUNDS", "NFCI"], []
    # With these, each shock keeps one variance, which the data choose.
    steady = svjax.VARPriors(levels=levels, volatility=svjax.Priors(phi=0.0, sigma=1e-4))
    models = {
        "constant variance": (svjax.VAR(LAGS), steady),
        "SV": (svjax.VAR(LAGS), svjax.VARPriors(levels=levels)),
        "SV and outliers": (svjax.VAR(LAGS, outliers=True), svjax.VARPriors(levels=levels)),
    }
    for name in arguments.models or models:
        model, priors = models[name]
        test = svjax.backtest(
            table("macro5"), model, priors=priors, first=arguments.first, horizon=4, draws=500, levels=0.9
        )
        for period in (slice(arguments.first, "2019"), slice("2020", "2020"), slice("2021", "2024")):
            for step in (1, 4):
                errors, pit = (
                    part.loc[period].xs(step, axis=1, level="step").dropna() for part in (test.errors, test.pit)
                )
                row = {"model": name, "dates": f"{period.start}-{period.stop}", "step": step}
                row |= {
                    "log score": test.log_scores.loc[period, step].mean(),
                    "90% coverage": ((pit - 0.5).abs() < 0.45).mean(axis=None),
                }
                rows.append(row | ((errors**2).mean() ** 0.5).add_prefix("rmse ").to_dict())
    return rows


def main():
    parts = {part.__name__: part for part in (mixing, default, large, compiling, forecasts)}
    parser = parser_for(__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", choices=DRAWS, default="macro5")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--first", default="2000", help="forecasts: the first year, before 2019")
    parser.add_argument("--models", nargs="+", help="forecasts: only these")
    parser.add_argument("--python", default=sys.executable, help="an interpreter, to compare JAX versions")
    arguments = parser.parse_args()
    if (version := stochvol.installed_version(PEER)) is None:
        print(stochvol.absent(PEER))
    name = f"var-{arguments.part}" + f"-{arguments.data}" * (arguments.part in ("mixing", "default"))
    report(name, parts[arguments.part](arguments, version is not None), peer=version)


if __name__ == "__main__":
    main()
