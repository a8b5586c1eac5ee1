"""The factor model as a risk analyst uses it.

backtest  The last 500 days of 30 Dow shares, February 2007 to February 2009, each forecast from the 1,000 days before
          its fit, with a refit every 100 days. Beside it is an exponentially weighted covariance. Times are cold.
update    On the same shares, `update` without a refit over 20 and 60 days beside a fit of the whole table.
memory    The peak memory of 500 simulated series of 2,500 dates with 5 factors and four chains. A whole default run
          takes hours, so it is measured in two parts: 25 real draws a chain, which keep as many paths as any run does,
          and the longest default run with a step that does nothing. The bound adds what the real step takes more.

    python -m benchmarks.portfolio backtest update memory
"""

import tempfile
import warnings
from collections import namedtuple
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.common import in_worker, parser_for, peak_megabytes, report, shared, timed

DAYS, WINDOW, REFIT, LEVELS = 500, 1000, 100, (0.99, 0.95)
FACTOR_MODELS = {"3 factors": (3, "normal"), "3 factors, t": (3, "t")}
# The decay, and the degrees of freedom of a multivariate t. The first is RiskMetrics.
AVERAGES = {"EWMA 0.94": (0.94, None), "EWMA 0.99": (0.99, None), "EWMA 0.99, t(8)": (0.99, 8)}


def dow():
    return pd.read_csv(shared("data/dow.csv"), index_col="date", parse_dates=True)[-(DAYS + WINDOW) :]


def by_factors(factors, errors):
    import svjax

    model = svjax.FactorModel(factors, errors=errors)
    result = svjax.backtest(dow(), model, first=-DAYS, window=WINDOW, refit=REFIT, zeros="exact")
    return result.log_scores, result.portfolio_log_scores, result.pit, result.warnings


def by_average(decay, nu):
    from scipy import stats

    y, rows = dow().to_numpy(), []
    covariance, weights = y[:250].T @ y[:250] / 250, np.full(y.shape[1], 1 / y.shape[1])
    for date, row in enumerate(y):
        if date >= WINDOW:
            shape = covariance if nu is None else covariance * (nu - 2) / nu
            scale = np.sqrt(weights @ shape @ weights)
            joint = stats.multivariate_normal(cov=shape) if nu is None else stats.multivariate_t(shape=shape, df=nu)
            law = stats.norm(scale=scale) if nu is None else stats.t(nu, scale=scale)
            rows.append([joint.logpdf(row), law.logpdf(weights @ row), law.cdf(weights @ row)])
        covariance = decay * covariance + (1 - decay) * np.outer(row, row)
    return *np.transpose(rows), []


def scores(name):
    """One row of the backtest's table, for the portfolio of equal weights."""
    from svjax.core.backtests.scores import coverage_tests

    method, arguments = (by_factors, FACTOR_MODELS[name]) if name in FACTOR_MODELS else (by_average, AVERAGES[name])
    (joint, own, pit, doubts), seconds = timed(method, *arguments)
    row = {"model": name, "log score": np.mean(joint), "portfolio's": np.mean(own)}
    for level in LEVELS:
        tests = coverage_tests(np.asarray(pit) < 1 - level, 1 - level)
        row |= {f"violations {level}": tests["violations"], f"Kupiec p {level}": tests["kupiec_p"]}
    return row | {"seconds": seconds, "warnings": " ".join(text for text in doubts if "doubtful" in text)}


def updates():
    """How far an update's next covariance is from a refit's, and how far a second refit's is."""
    import svjax

    def fitted(y, seed=0):
        return svjax.sample(y, svjax.FactorModel(3), draws=500, chains=1, seed=seed, zeros="exact")

    def distance(posterior):
        ours, theirs = posterior.forecast(1, simulations=1000), refit.forecast(1, simulations=1000)
        ratios = np.sqrt(np.diag(ours.covariance()) / np.diag(theirs.covariance()))
        errors = {
            "volatility, %": 100 * (ratios - 1),
            "correlation": (ours.correlation() - theirs.correlation()).to_numpy(),
        }
        return {f"{name} {size.__name__}": size(np.abs(errors[name])) for name in errors for size in (np.mean, np.max)}

    refit, rows = fitted(y := dow()), []
    for days in (20, 60):
        later, seconds = timed(fitted(y[:-days]).update, y[-days:], refit=False)
        rows.append({"way": f"update over {days} days", **distance(later), "seconds": seconds, "note": later.notes[-1]})
    again, seconds = timed(fitted, y, 1)
    return [*rows, {"way": "refit with another seed", **distance(again), "seconds": seconds, "note": ""}]


def peak_gigabytes():
    return peak_megabytes() * 2**20 / 1e9


def peaks(idle, draws):
    """The peak in GB after each call."""
    import svjax
    from svjax.models.factor.sampler.adapter import FactorSampler

    values = {"mu": -1.0, "phi": 0.95, "sigma": 0.2, "factor_phi": 0.97, "factor_sigma": 0.2}
    loadings, model = np.random.default_rng(0).normal(0.2, 0.5, (500, 5)), svjax.FactorModel(5)
    y = svjax.simulate(2500, values | {"loadings": loadings}, model)["y"]
    step = (lambda _, key, state: (state, namedtuple("Info", [])())) if idle else FactorSampler.step
    with mock.patch.object(FactorSampler, "step", step), warnings.catch_warnings(action="ignore"):
        posterior = svjax.sample(y, model, draws=draws, warmup=2)
    row = {"step": "idle" if idle else "real", "draws": posterior.draws["mu"].shape[1]}
    row |= {"paths": posterior.paths["h"][:, :, 0, 0].size, "sample": peak_gigabytes()}
    with tempfile.TemporaryDirectory() as folder:
        calls = {
            "print": posterior.to_text,
            "forecast": lambda: posterior.forecast(10).portfolio(np.ones(500)).value_at_risk(),
            "save": lambda: posterior.save(f"{folder}/fit.nc"),
        }
        for name, call in calls.items():
            call()
            row[name] = peak_gigabytes()
    return row


def memory():
    real, short, whole = (in_worker(peaks, *case, cores=2) for case in [(False, 25), (True, 25), (True, None)])
    step = max(0, real["sample"] - short["sample"])
    bound = whole | {"step": "bound"} | {name: whole[name] + step for name in ("sample", "print", "forecast", "save")}
    return [real, short, whole, bound]


if __name__ == "__main__":
    parts = {
        "backtest": lambda: [in_worker(scores, name) for name in FACTOR_MODELS | AVERAGES],
        "update": lambda: in_worker(updates),
        "memory": memory,
    }
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="+", choices=list(parts))
    for part in parser.parse_args().parts:
        report(f"portfolio_{part}", parts[part]())
