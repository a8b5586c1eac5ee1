"""Backtests of the last 1,000 days of the S&P 500 beside the arch package, on one core.

Every model has an expanding window, a refit every 20 days, a constant mean of zero and t errors. svjax's times are
cold: they include its compilation. One model has the log of the day before's realized variance in its log variance.
The last row is one stochvol fit with t errors and leverage, of 20,000 draws.

    python -m benchmarks.backtest
"""

from importlib.util import find_spec

import numpy as np
import pandas as pd

from benchmarks import stochvol
from benchmarks.common import MODELS, in_worker, parser_for, report, series, shared, timed

DAYS, REFIT, LEVELS = 1000, 20, (0.99, 0.95)


def yesterdays_realized_variance():
    """Its log on each date of spy, from the last earlier day that has one."""
    dates = pd.to_datetime(pd.read_csv(shared("data/spy.csv"))["date"])
    realized = pd.read_csv(shared("data/realized.csv"), index_col="date", parse_dates=True)["rv5"]
    return np.log(realized.asof(pd.DatetimeIndex(dates) - pd.Timedelta(days=1)).to_numpy())


def ours(model, skew=False, realized=False):
    import svjax

    # benchmarks.working_day runs this under the first release too, which has neither argument.
    model = svjax.Model(**MODELS[model], **{"skew": True} if skew else {})
    regressors = {"volatility_x": yesterdays_realized_variance()} if realized else {}
    result = svjax.backtest(series("spy"), model, first=-DAYS, refit=REFIT, **regressors)
    return result.log_scores.to_numpy(), result.pit.to_numpy()


def theirs(asymmetry):
    from arch import arch_model
    from scipy import stats

    y, laws = series("spy"), []
    model = arch_model(y, mean="Zero", p=1, o=asymmetry, q=1, dist="t")
    for origin in range(len(y) - DAYS, len(y), REFIT):
        fit = model.fit(last_obs=origin, disp="off")
        nu, variances = fit.params["nu"], fit.forecast(start=origin - 1).variance.to_numpy()[:REFIT, 0]
        laws += [(nu, np.sqrt(variance * (nu - 2) / nu)) for variance in variances]
    nu, scale = np.transpose(laws)
    return stats.t.logpdf(y[-DAYS:], nu, scale=scale), stats.t.cdf(y[-DAYS:], nu, scale=scale)


def measure(side, *arguments):
    (scores, pit), seconds = timed({"ours": ours, "theirs": theirs}[side], *arguments)
    return scores.tolist(), pit.tolist(), seconds


def main():
    from svjax.core.backtests.scores import coverage_tests

    parser_for(__doc__).parse_args()
    runs = {
        "SV, t and leverage": ("ours", "both"),
        "SV, t, leverage and skew": ("ours", "both", True),
        "SV, t, leverage and realized variance": ("ours", "both", False, True),
        "SV, t, leverage, skew and realized variance": ("ours", "both", True, True),
        "SV, t": ("ours", "t"),
    }
    if find_spec("arch"):
        runs |= {"GARCH, t": ("theirs", 0), "GJR-GARCH, t": ("theirs", 1)}
    else:
        print("The arch package is not installed, so there is no GARCH to compare with.")
    found, rows = {name: in_worker(measure, *arguments) for name, arguments in runs.items()}, []
    for name, (scores, pit, seconds) in found.items():
        gap = np.subtract(scores, found["SV, t and leverage"][0])
        rows.append(
            {
                "model": name,
                "log score": np.mean(scores),
                "se of gap": np.std(gap, ddof=1) / np.sqrt(len(gap)),
                "seconds": seconds,
            }
        )
        for level in LEVELS:
            tests = coverage_tests(np.array(pit) < 1 - level, 1 - level)
            rows[-1] |= {f"{key} {level}": tests[key] for key in ("violations", "kupiec_p", "christoffersen_p")}
    if stochvol.installed_version():
        rows.append({"model": "one stochvol fit", "seconds": stochvol.sample(series("spy"), "both")[1]})
    else:
        print(stochvol.absent())
    report("backtest", rows, lambda table: {"seconds": table.set_index("model")[["seconds"]]})


if __name__ == "__main__":
    main()
