"""The verbs on a factor model. The main suite's share one shape, so that the sampler compiles once."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svjax
from svjax import ConvergenceWarning, FactorModel, FactorPriors, InputError, Priors
from svjax.models.factor.run import FactorRun
from svjax.runtime.diagnostics import mcse
from tests import shared
from tests.models.factor.examples import LOADINGS, MODEL, RICH, RICH_MODEL, TRUTH, dense, simulated
from tests.models.univariate.test_sample import interrupt_after

SHORT = {"draws": 60, "warmup": 40, "chains": 2}
unconverged = pytest.mark.filterwarnings("ignore::svjax.ConvergenceWarning")


@pytest.fixture(scope="module")
def table():
    """With a series that starts late, one that ends early, and one with holidays of its own."""
    y = simulated()["y"]
    y.iloc[:40, 0] = y.iloc[-15:, 1] = y.iloc[5::11, 2] = np.nan
    return y


@pytest.fixture(scope="module")
def posterior(table):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return svjax.sample(table, MODEL, draws=400, warmup=200, chains=2)


def test_the_bands_hold_the_true_paths_even_where_a_series_is_missing(posterior, table):
    truth = simulated()
    covariances = dense(LOADINGS, truth["g"].to_numpy(), truth["h"].to_numpy())
    sd = np.sqrt(np.einsum("tii->ti", covariances))
    held = [posterior.volatility(name).assign(truth=sd[:, j]) for j, name in enumerate(table)]
    held += [posterior.correlation_path("a", "b").assign(truth=covariances[:, 0, 1] / sd[:, 0] / sd[:, 1])]
    # The paths are worth about 50 independent dates in all, so 95% has a standard error of 3%.
    assert pd.concat(held).eval("lower < truth < upper").mean() > 0.85
    assert held[0].index.equals(table.index)
    assert np.abs(np.corrcoef(posterior.factors().T, truth["f"].T)[:2, 2:]).max(axis=1).min() > 0.75
    assert (posterior.draws["phi"].shape, posterior.n_obs) == ((2, 400, 6), table.count().sum())


def test_the_report_has_every_plot(posterior, tmp_path):
    posterior.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert page.count("<img") == 6
    assert "normal-gamma" in page


@unconverged
def test_ctrl_c_keeps_the_draws_and_a_checkpoint_resumes_them(table, tmp_path, monkeypatch):
    options = SHORT | {"draws": 300, "chains": 1}
    whole = svjax.sample(table, MODEL, **options)
    with monkeypatch.context() as patch, pytest.warns(ConvergenceWarning, match="interrupted after"):  # noqa: PT031
        interrupt_after(patch, 3)
        part = svjax.sample(table, MODEL, checkpoint=tmp_path / "run.npz", **options)
    assert 0 < part.draws["mu"].shape[1] < 300
    resumed = svjax.sample(table, MODEL, checkpoint=tmp_path / "run.npz", **options)
    np.testing.assert_array_equal(resumed.draws["loadings"], whole.draws["loadings"])
    np.testing.assert_array_equal(resumed.paths["h"], whole.paths["h"])
    with pytest.raises(InputError, match="other data"):
        svjax.sample(2 * table, MODEL, checkpoint=tmp_path / "run.npz", **options)


def test_a_run_of_no_stated_length_doubles_and_then_says_that_it_fell_short(table, monkeypatch):
    monkeypatch.setitem(FactorRun.methods, "transport", FactorRun.methods["transport"]._replace(draws=10, doublings=2))
    with pytest.warns(ConvergenceWarning, match=r"not converged: the .* of \w.* more of the 42 quantities"):
        short = svjax.sample(table, MODEL, warmup=40, chains=2)
    assert (short.converged, short.draws["mu"].shape[1]) == (False, 40)


@unconverged
def test_a_backtest_uses_only_earlier_rows(table):
    options = {"first": -8, "refit": 4, "weights": {"a": 0.7, "d": 0.3}, "levels": 0.95, "draws": 60, "warmup": 40}
    changed = table.copy()
    changed.iloc[-3:] *= -2
    one, other = (svjax.backtest(y, MODEL, **options) for y in (table, changed))
    pd.testing.assert_frame_equal(one.to_frame()[:-3], other.to_frame()[:-3])
    risk, other_risk = one.value_at_risk[0.95], other.value_at_risk[0.95]
    assert risk.iloc[-3] == other_risk.iloc[-3]
    assert risk.iloc[-1] < other_risk.iloc[-1]
    np.testing.assert_allclose(one.y, table[-8:].eval("0.7 * a + 0.3 * d"))
    assert one.log_scores.notna().all()
    assert "8 forecasts from 2 fits" in one.to_text()


@pytest.mark.long
def test_simulated_tables_follow_the_model():
    frame = svjax.simulate(250, TRUTH | RICH | {"mu": {name: -1.0 - j for j, name in enumerate("fedcba")}}, RICH_MODEL)
    errors = (frame["y"] - RICH["constant"] - frame["f"].to_numpy() @ LOADINGS.T.to_numpy()) * np.exp(-frame["h"] / 2)
    assert stats.kstest(errors.to_numpy().ravel(), stats.t(6, scale=np.sqrt(4 / 6)).cdf).pvalue > 0.001
    np.testing.assert_allclose(frame["h"].mean(), np.arange(-6, 0), atol=4 * 0.3 / 0.1 / np.sqrt(250))


def test_simulate_takes_a_posteriors_params(posterior):
    whole = {name: draws.mean(axis=(0, 1)) for name, draws in posterior.draws.items()}
    np.testing.assert_allclose(svjax.simulate(250, posterior.params, MODEL), svjax.simulate(250, whole, MODEL))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: svjax.sample(y), r"svjax.sample\(table, svjax.FactorModel"),
        (lambda y: svjax.backtest(y, svjax.Model()), r"svjax.sample\(table, svjax.FactorModel"),
        (lambda y: svjax.sample(y["a"], MODEL), r"svjax.sample\(y, svjax.Model"),
        (lambda y: svjax.fit(y, MODEL), r"svjax.sample\(table, model\)"),
        (lambda y: svjax.loglik(y, TRUTH, MODEL), r"svjax.sample\(table, model\)"),
        (lambda y: svjax.filter(y, TRUTH, MODEL), r"svjax.sample\(table, model\)"),
        (lambda y: svjax.sample_many(y, MODEL), r"svjax.sample\(table, model\)"),
        (lambda y: svjax.fit_many(y, MODEL), r"svjax.sample\(table, model\)"),
        (lambda y: svjax.sample(y, MODEL, priors=Priors()), "must be an svjax.FactorPriors"),
        (lambda y: svjax.sample(y["a"], priors=FactorPriors()), "must be an svjax.Priors"),
        (lambda y: svjax.sample(y, MODEL, method="gibbs"), 'Use method="transport" or method="numpyro"'),
        (lambda y: svjax.sample(y, MODEL, mixture=7), "mixture= is no option of a FactorModel"),
        (lambda y: svjax.sample(y, MODEL, dtype="float32"), "double precision"),
        (lambda y: svjax.sample(y, MODEL, x=y["a"]), "no regressors"),
        (lambda y: svjax.sample(y, MODEL, volatility_x=y["a"]), "takes no volatility_x"),
        (lambda y: svjax.sample(y, MODEL, draws=10**6, keep_paths=True), "GB of memory"),
        (lambda y: svjax.backtest(y["a"], weights=[1]), "makes a portfolio of a table"),
        (lambda y: svjax.backtest(y, MODEL, weights={"zz": 1}), "unknown series 'zz'"),
        (lambda y: svjax.backtest(y, MODEL, method="exact"), "Choose from|can't serve"),
        (lambda y: svjax.backtest(y, MODEL, first=30), "window before 2020-02-12: y has no values for a"),
        (lambda y: svjax.backtest(y, MODEL, first=-5), "nothing to score"),
        (lambda y: svjax.simulate(5, TRUTH | {"nu": 5}, MODEL), "'nu', which this model lacks"),
        (lambda y: svjax.simulate(5, TRUTH | {"factor_phi": [0.5, 1]}, MODEL), "factor_phi=1 must lie"),
        (lambda y: svjax.simulate(5, TRUTH, FactorModel(3)), "3 columns"),
        (lambda y: svjax.simulate(5, TRUTH, replace(MODEL, zero_loadings={"b": [True, False]})), "isn't zero"),
    ],
)
def test_what_cannot_be_served_names_the_right_call(table, call, message):
    with pytest.raises(InputError, match=message):
        call(table)


def test_the_example_is_the_ecbs_table():
    rates = pd.read_csv(shared.path("data/ecb.csv"), index_col="date").loc["2005":]
    example = svjax.load_example("ecb")
    np.testing.assert_allclose(example, 100 * np.diff(np.log(rates[example.columns]), axis=0))


@pytest.mark.long
def test_order_and_units_change_no_covariance_or_forecast(table):
    units = pd.Series([1, 1, 1000, 1, 1, 1], table.columns)
    one, other = (svjax.sample(y, MODEL, seed=seed) for seed, y in enumerate([table, (table * units).iloc[:, ::-1]]))
    assert one.converged
    assert other.converged

    def last(posterior):
        figures = posterior.internals.figures
        return dense(posterior.draws["loadings"], figures["last_g"], figures["last_h"])

    ours, theirs = last(one), last(other)[..., ::-1, ::-1] / np.outer(units, units)
    error = np.hypot(mcse(ours), mcse(theirs))
    assert (np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) < 4 * error).all()
    ahead = other.forecast(1).covariance().div(units, axis=0).div(units).loc[table.columns, table.columns]
    assert (np.abs(one.forecast(1).covariance() - ahead) < 4 * error).all(axis=None)


@pytest.mark.long
@unconverged
def test_a_factor_that_the_data_lack_shrinks_away_and_too_many_get_a_note():
    y = svjax.simulate(250, TRUTH | {"loadings": LOADINGS[0] + 0.5}, FactorModel(1))["y"]
    posterior = svjax.sample(y, FactorModel(3), draws=500, chains=2)
    shares = posterior.explained(by_factor=True).mean()
    assert shares[[2, 3]].max() < shares[1] / 20
    assert "only the covariance is identified" in posterior.notes[0]
    assert "factors=1 should do as well" in " ".join(posterior.to_text().split())


@pytest.mark.long
@unconverged
def test_more_series_than_dates_are_fitted():
    y = svjax.simulate(25, TRUTH | {"loadings": np.ones(40)}, FactorModel(1))["y"]
    posterior = svjax.sample(y, FactorModel(1), **SHORT)
    assert np.linalg.eigvalsh(posterior.covariance()).min() > 0
    assert np.median(posterior.correlation()) > 0.3


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_twins_a_peg_and_a_crash_stay_finite_and_get_an_honest_verdict():
    rates = pd.read_csv(shared.path("data/ecb.csv"), index_col="date", parse_dates=True)
    y = 100 * np.log(rates[["HKD", "USD", "DKK", "TRY", "JPY", "GBP"]]).diff()["2000-09":][:250]
    posterior = svjax.sample(y, MODEL, draws=500, chains=2)
    assert np.isfinite(posterior.volatility()).all(axis=None)
    assert np.isfinite(posterior.forecast(2).portfolio(np.ones(6)).value_at_risk()).all()
    assert posterior.correlation().loc["HKD", "USD"] > 0.99
    assert posterior.volatility("TRY")["median"].idxmax().strftime("%Y-%m") == "2001-02"
    assert posterior.converged == (not any("not converged" in text for text in posterior.warnings))
    assert not posterior.converged or posterior.diagnostics()["ess_bulk"].min() >= 200


@pytest.mark.long
@unconverged
def test_an_update_forecasts_as_a_refit_does(table):
    updated = svjax.sample(table[:-20], MODEL).update(table[-20:])
    refitted = svjax.sample(table, MODEL)
    spread = refitted.diagnostics()["sd"].filter(like="last log variance").to_numpy()
    ours, theirs = (np.log(np.diag(posterior.forecast(1).covariance())) for posterior in (updated, refitted))
    assert (np.abs(ours - theirs) < 0.25 * spread).all()


@pytest.mark.long
@unconverged
def test_log_scores_prefer_the_true_number_of_factors_and_the_value_at_risk_holds():
    y, options = simulated(500)["y"], {"first": 250, "window": 250, "refit": 125, "weights": "minimum-variance"}
    right, wrong = (svjax.backtest(y, FactorModel(factors), **options) for factors in (2, 1))
    gain = right.log_scores - wrong.log_scores
    assert gain.mean() > 3 * gain.sem()
    assert stats.kstest(right.pit, "uniform").pvalue > 0.001
    np.testing.assert_allclose(right.weights.sum(axis=1), 1)
    assert right.y.std() < y[250:].mean(axis=1).std()
