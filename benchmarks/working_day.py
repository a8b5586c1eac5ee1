"""What a user waits for on the S&P 500, beside the first release and R's stochvolTMB, on one core.

`day` is one process that samples, forecasts, writes a report, saves, computes the evidence and fits, with t errors and
leverage. `fit` is one that only fits, with leverage. `backtest` is that of benchmarks.backtest with leverage. Each is
timed from the start of the process to its end: the first ever, with an empty cache, and a later one. `warm` repeats
`fit` and `log_evidence` within a process. The sides take turns, and each figure is a median over the rounds.

    python -m benchmarks.working_day day fit warm backtest
"""

import tempfile
import time
from pathlib import Path
from statistics import median

import pandas as pd

from benchmarks import stochvol
from benchmarks.common import (
    MODELS,
    ROOT,
    add_interpreters,
    environment,
    in_worker,
    parser_for,
    peak_megabytes,
    reference,
    release_source,
    report,
    series,
    timed,
    write_bytecode,
)


def exact_row(section, model):
    (row,) = (row for row in reference(section) if row["series"] == "spy" and row["model"] == MODELS[model])
    return row


def check_estimate(estimate, model):
    """A time counts only if its answer is right."""
    exact = exact_row("exact_mle", model)
    for name, value in exact["params"].items():
        assert abs(estimate.params[name] - value) < 0.01 * exact["std_err"][name], name
        assert abs(estimate.std_err[name] / exact["std_err"][name] - 1) < 0.01, name


def check_evidence(evidence):
    assert abs(evidence - exact_row("exact_posterior", "both")["log_evidence"]) < 0.1


def day():
    y, steps, start = series("spy"), {}, time.perf_counter()

    def done(step):
        steps[step] = time.perf_counter() - start - sum(steps.values())

    from svjax import Model, fit, sample

    done("import")
    posterior = sample(y, model := Model(**MODELS["both"]))
    done("sample")
    posterior.forecast(10).value_at_risk(0.99)
    done("forecast")
    with tempfile.TemporaryDirectory() as folder:
        posterior.report(Path(folder, "report.html"))
        done("report")
        posterior.save(Path(folder, "fit.nc"))
        done("save")
    check_evidence(posterior.log_evidence())
    done("log_evidence")
    check_estimate(estimate := fit(y, model), "both")
    done("fit")
    estimate.volatility()
    done("its volatility")
    estimate.forecast(10).value_at_risk(0.99)
    done("its forecast")
    return steps | {"MB": peak_megabytes()}


def one_fit():
    import svjax

    check_estimate(svjax.fit(series("spy"), svjax.Model(**MODELS["leverage"])), "leverage")
    return {"MB": peak_megabytes()}


def one_backtest():
    from benchmarks import backtest  # Its imports are no part of the other processes.

    scores, _ = backtest.ours("both")
    return {"log score": scores.mean(), "MB": peak_megabytes()}


def warm_calls():
    import svjax

    y, model = series("spy"), svjax.Model(**MODELS["both"])
    posterior = svjax.sample(y, model)
    (estimate, fit_seconds), (evidence, evidence_seconds) = [
        (timed(svjax.fit, y, model), timed(posterior.log_evidence)) for _ in range(2)
    ][1]
    check_estimate(estimate, "both")
    check_evidence(evidence)
    return {"fit": fit_seconds, "log_evidence": evidence_seconds, "MB": peak_megabytes()}


def process(work, python, **options):
    figures, seconds = timed(in_worker, work, python=python, **options)
    return {"seconds": seconds, **figures}


def beside_the_release(work, python, release):
    with tempfile.TemporaryDirectory() as cache:
        runs = {"release": process(work, python, source=release)}
        return runs | {name: process(work, python, SVJAX_CACHE_DIR=cache) for name in ("first ever", "later")}


def measure(part, python, release):
    """One round: each side's figures."""
    if part == "warm":
        sources = {"release": release, "warm": ROOT}
        return {name: in_worker(warm_calls, python=python, source=source) for name, source in sources.items()}
    runs = beside_the_release({"day": day, "fit": one_fit, "backtest": one_backtest}[part], python, release)
    if part == "fit" and stochvol.installed_version("stochvolTMB"):
        inside, seconds = timed(stochvol.fit_by_laplace, series("spy"), "leverage")
        runs = {"stochvolTMB": {"seconds": seconds, "of which its fit": inside}} | runs
    return runs


def main():
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="+", choices=["day", "fit", "warm", "backtest"])
    parser.add_argument("--rounds", type=int, default=3)
    add_interpreters(parser)
    options = parser.parse_args()
    if "fit" in options.parts and not stochvol.installed_version("stochvolTMB"):
        print(stochvol.absent("stochvolTMB"))
    with release_source() as release:
        for part in options.parts:
            rows, measures = [], ["fit", "log_evidence"] if part == "warm" else ["seconds"]
            for python in options.python:
                for source in (release, ROOT):
                    write_bytecode(python, source)
                rounds = [measure(part, python, release) for _ in range(options.rounds)]
                jax, baseline = in_worker(environment, python=python)["jax"], next(iter(rounds[0]))
                for side in rounds[0]:
                    rows.append({"jax": jax, "side": side, **pd.DataFrame(run[side] for run in rounds).median()})
                    for name in measures:
                        rows[-1][f"{name} ratio"] = median(run[baseline][name] / run[side][name] for run in rounds)
            report(
                f"working_day_{part}",
                rows,
                lambda table, names=measures: {name: table.pivot_table(name, "side", "jax") for name in names},
            )


if __name__ == "__main__":
    main()
