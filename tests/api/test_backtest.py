import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import svjax
from svjax import InputError, Model, Priors
from tests.made import dated
from tests.oracles import grid_smoother
from tests.tracing import lowerings

TRUTH = {"mu": -1.0, "phi": 0.95, "sigma": 0.3}


@pytest.fixture(scope="module")
def y():
    return dated(svjax.simulate(1000, TRUTH, seed=8)["y"])


@pytest.mark.exhaustive
def test_pit_is_uniform_and_coverage_nominal_on_simulated_data():
    model = Model(errors="t", leverage=True)
    y = svjax.simulate(3522, TRUTH | {"nu": 7.0, "rho": -0.6}, model, seed=9)["y"]
    result = svjax.backtest(y, model, first=-1500, refit=750)
    assert stats.kstest(result.pit, "uniform").pvalue > 0.001
    assert (result.summary()[["kupiec_p", "christoffersen_p"]] > 0.001).all(axis=None)
    for level in (0.99, 0.95):
        assert result.violations[level].equals((result.pit < 1 - level).rename(level))


@pytest.mark.exhaustive
def test_a_posteriors_particles_follow_the_exact_filter(y):
    gappy = y.where(np.arange(1000) != 970)
    nearly_fixed = Priors(**TRUTH | {"mu": dist.Normal(-1.0, 1e-4)})
    runs = [svjax.backtest(gappy, first=-40, refit=40, priors=nearly_fixed, seed=seed) for seed in range(12)]
    exact = svjax.filter(gappy, TRUTH)
    assert (runs[0].pit.count(), len(runs[0].pit)) == (39, 40)
    for ours, expected in (("log_scores", exact.log_densities), ("volatility", exact.predicted["mean"])):
        sums = [getattr(run, ours).sum() for run in runs]
        assert abs(np.mean(sums) - expected[-40:].sum()) < stats.t(11).isf(1e-4) * stats.sem(sums)


@pytest.fixture(scope="module")
def broken_peg():
    calm = svjax.simulate(995, {"mu": -4.3, "phi": 0.96, "sigma": 0.2}, seed=1)["y"]
    return dated(np.r_[calm, -15.5, -2.0, np.nan, -1.2, -1.5])


def test_after_a_crash_an_estimate_is_scored_by_the_exact_filter(broken_peg):
    result = svjax.backtest(broken_peg, first=993, method="exact")
    params, grid = result.params.iloc[0], np.arange(-11, 9, 0.05)
    logliks = [grid_smoother(broken_peg.to_numpy()[:end], *params, grid=grid)[0] for end in range(993, 1001)]
    np.testing.assert_allclose(result.log_scores.fillna(0), np.diff(logliks), atol=1e-4)
    with pytest.warns(svjax.DataWarning):
        after = svjax.fit(broken_peg[:996], fixed=params).forecast(1)
    # Of 100,000 paths, a 1% quantile has an error of about 0.7%.
    assert result.value_at_risk.iloc[3, 0] == pytest.approx(after.value_at_risk().iloc[0], rel=0.03)
    assert result.converged


@pytest.mark.filterwarnings("ignore::svjax.DataWarning")
@pytest.mark.exhaustive
def test_after_a_crash_a_posterior_is_sampled_again(broken_peg):
    before, after = (svjax.sample(broken_peg[:end]) for end in (995, 996))
    for seed in range(2):
        result = svjax.backtest(broken_peg[:997], first=995, seed=seed)
        assert result.converged
        # A few hundred effective draws of the last h, whose sd is 0.4, leave the value at risk an error near 2%.
        assert result.value_at_risk.iloc[1, 0] == pytest.approx(after.forecast(1).value_at_risk().iloc[0], rel=0.08)
        assert result.log_scores.iloc[0] == pytest.approx(after.log_evidence() - before.log_evidence(), abs=0.3)


@pytest.mark.parametrize("window", [None, 900])
@pytest.mark.parametrize("method", [None, "qmle"])
def test_the_future_changes_no_earlier_forecast(y, window, method):
    options = {"refit": 15, "window": window, "method": method, "levels": 0.05}
    first = svjax.backtest(y, first=y.index[940], **options)
    changed = svjax.backtest(y.where(np.arange(1000) < 975, -2 * y), first=940, **options)
    pd.testing.assert_frame_equal(first.to_frame()[:35], changed.to_frame()[:35], check_exact=True)
    assert first.value_at_risk.iloc[35, 0] == changed.value_at_risk.iloc[35, 0]
    assert (first.value_at_risk[36:] != changed.value_at_risk[36:]).all(axis=None)
    assert list(first.params.index) == list(y.index[940::15])


def test_growing_windows_share_one_compiled_program(y):
    svjax.backtest(y, first=-1)
    with lowerings() as programs:
        assert len(svjax.backtest(y, first=700, refit=150).params) == 2
    assert not programs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": 1000}, "must follow 10 to 999"),
        ({"first": 100, "window": 200}, "must follow 200"),
        ({"first": "soon"}, "neither a position nor a date"),
        ({"method": "exact", "draws": 5}, "draws= is no option"),
        ({"levels": 1.5}, "between 0 and 1"),
    ],
)
def test_bad_options_are_named(y, options, message):
    with pytest.raises(InputError, match=message):
        svjax.backtest(y, **options)
