"""`refit` gives the posterior of today's data, and `update` and `backtest` turn to it when their filter fails."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import svjax
from svjax import ConvergenceWarning, DataWarning, InputError
from svjax.core.continuation import Continuation
from svjax.runtime.chains import Chains
from svjax.runtime.diagnostics import mcse
from tests import made, shared
from tests.core.test_family import DRAWS, exact

SAVED = Path(__file__).with_name("storage")


@pytest.fixture(scope="module")
def y():
    return made.dated(pd.Series(np.random.default_rng(0).normal(3, 2**0.5, 100)))


@pytest.fixture(scope="module")
def posterior(toy, y):
    return svjax.sample(y[:50], toy.Toy(), priors=toy.ToyPriors(0.5))


@pytest.fixture
def sweeps(monkeypatch):
    """A function that returns the sweeps of all chains since it was last called."""
    counts, absorb = [], Chains.absorb

    def counting(chains, collected):
        before = chains.progress.sweeps
        absorb(chains, collected)
        counts.append((chains.progress.sweeps - before) * chains.plan.chains)

    def taken():
        total = sum(counts)
        counts.clear()
        return total

    monkeypatch.setattr(Chains, "absorb", counting)
    return taken


def assert_exact(found, y):
    mean, sd = exact(y)
    pd.testing.assert_series_equal(found.y, y, check_freq=False)
    assert found.converged
    assert abs(found.params["mean"] - mean) < 4 * sd / DRAWS**0.5


def assert_same_means(ours, theirs):
    assert abs(ours.mean() - theirs.mean()) < 4 * np.hypot(mcse(ours), mcse(theirs))


def test_a_refit_is_the_posterior_of_longer_rolled_or_revised_data(posterior, y, tmp_path):
    posterior.save(tmp_path / "toy.nc")
    for today in (y, y[10:60], y[:50].mask(np.arange(50) == 7, 30.0)):
        assert_exact(svjax.load(tmp_path / "toy.nc").refit(today), today)


def test_a_refit_keeps_the_settings_of_a_saved_fit(toy, y, tmp_path):
    svjax.sample(y[:50], toy.Toy(), draws=np.int64(1200), chains=2, seed=5).save(tmp_path / "toy.nc")
    later = svjax.load(tmp_path / "toy.nc").refit(y)
    assert (later.draws["mean"].shape, later.seed) == ((2, 1200), 5)
    assert later.refit(y, draws=1500).refit(y).draws["mean"].shape == (2, 1200)


@pytest.mark.parametrize(
    ("new", "reason"), [([200.0], "lie beyond nearly all that the draws foresee"), ([7.0] * 40, "draws survive up to")]
)
def test_an_update_that_cannot_be_trusted_refits_and_says_so(posterior, y, new, reason):
    whole = pd.concat([y[:50], pd.Series(new, y.index[50 : 50 + len(new)])]).rename(y.name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        later = posterior.update(whole[50:])
        with pytest.warns(ConvergenceWarning, match=reason):
            assert not posterior.update(whole[50:], refit=False).converged
    assert_exact(later, whole)
    assert reason in later.notes[-1]


def test_a_quiet_update_only_filters(posterior, y, sweeps):
    assert posterior.update(y[50:55]).notes[-1].startswith("Reweighted for 5 new observations")
    assert sweeps() == 0


def test_a_backtest_refits_after_a_surprise_and_says_so(toy, y):
    crashed = y.mask(np.arange(100) == 92, 100.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        found = svjax.backtest(crashed, toy.Toy(), first=90, refit=10, draws=DRAWS, priors=toy.ToyPriors(0.5))
    assert list(found.refits) == [y.index[92]]
    assert "1 refit where the filter failed" in str(found)
    means, sds = np.transpose([exact(crashed[:end]) for end in range(93, 100)])
    error = np.abs(y[93:] - means).max() / 2 * sds.max() / (DRAWS / 2) ** 0.5
    expected = norm.logpdf(y[93:], means, np.sqrt(2 + sds**2))
    np.testing.assert_allclose(found.log_scores[3:], expected, atol=4 * error)


@pytest.mark.parametrize("labels", [lambda y: y, lambda y: y.reset_index(drop=True)])
def test_paths_are_carried_to_the_same_dates(toy, y, labels):
    fitted = svjax.sample(labels(y[:80]), toy.Toy()).internals
    today = fitted.dataset.replaced(labels(y[10:84]), None, None)
    path = fitted.paths["first"][1, -1]
    carried = Continuation.of(fitted, today, None).last_draw(1, 74)["first"]
    np.testing.assert_array_equal(carried, np.r_[path[10:], path[-2:-6:-1]])
    assert Continuation.of(fitted, fitted.dataset.replaced(labels(100 * y), None, None), None) is None


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["transport", "gibbs"])
def test_a_refit_of_one_series_has_the_reference_posterior(method, sweeps):
    y = pd.Series(shared.series("usd"))
    yesterday = y[:-100].mask(y.index[:-100] % 50 == 0)
    first = svjax.sample(yesterday, method=method, draws=2000)
    fresh_sweeps = sweeps()
    today = first.refit(y)
    assert sweeps() <= fresh_sweeps / 2
    shared.assert_matches_reference(today, shared.row("exact_posterior", "usd", model={}, priors="default"))


def shares(length):
    generator = np.random.default_rng(0)
    returns = generator.normal(size=(length, 1)) + generator.normal(size=(length, 4))
    return pd.DataFrame(returns, pd.bdate_range("2022-01-03", periods=length), list("ABCD"))


@pytest.mark.exhaustive
def test_a_crash_of_one_share_gives_the_posterior_of_a_fresh_fit():
    table = shares(202) / 1.5
    table.iloc[200, 0] = -22.6
    first = svjax.sample(table[:200], svjax.FactorModel(1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        later = first.update(table[200:][list("DCBA")])
        fresh = svjax.sample(table, svjax.FactorModel(1))
        with pytest.warns(ConvergenceWarning, match="values of 2022-10-10 lie beyond"):
            first.update(table[200:], refit=False)
    assert later.converged
    for name in ("sigma", "mu"):
        assert_same_means(later.draws[name][..., 0], fresh.draws[name][..., 0])
    assert_same_means(*(fit.internals.figures["last_h"][..., 0] for fit in (later, fresh)))


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_the_risk_of_a_broken_peg_rises_in_a_table_as_it_does_alone():
    table = shares(206) * [0.01, 1, 1, 1]
    table.iloc[200:, 0] = [-15, 2, -1.9, 1.2, -1.5, 1]
    together = svjax.backtest(table, svjax.FactorModel(1), first=200, weights={"A": 1})
    alone = svjax.backtest(table["A"], first=200)
    assert together.refits[0] == table.index[200]
    # The two models' priors of the level differ. Without a refit the ratio is 0.01.
    ratios = together.value_at_risk[0.99] / alone.value_at_risk[0.99]
    assert ratios.between(0.5, 2).all()


@pytest.mark.exhaustive
def test_a_ragged_row_of_a_var_is_completed_by_a_later_update():
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(size=(78, 2)), pd.date_range("2000", periods=78, freq="QS"), ["GDP", "CPI"])
    table.iloc[-2, 0] = 3.0
    ragged = svjax.sample(table[:76], svjax.VAR(1)).update(table[76:77].assign(GDP=np.nan))
    with pytest.raises(InputError, match="but y ends at"):
        ragged.update(table[76:], refit=False)
    later, fresh = ragged.update(table[76:]), svjax.sample(table, svjax.VAR(1))
    pd.testing.assert_frame_equal(later.y, table, check_freq=False)
    assert later.notes[-1] == "Refitted, because y fills 1 missing value."
    for name in ("lags", "constant"):
        for ours, theirs in zip(
            *(fit.internals.named(name)[1].transpose(2, 0, 1) for fit in (later, fresh)), strict=True
        ):
            assert_same_means(ours, theirs)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
@pytest.mark.parametrize("file", ["format1/posterior", "format1/updated", "format2/factors", "format2/var"])
def test_a_file_of_an_earlier_release_is_refitted(file):
    old = svjax.load(SAVED / f"{file}.nc")
    data = old.internals.dataset
    today = old.y.iloc[3:]
    x = None if data.x is None else data.x.iloc[3:]
    later = old.refit(today, x=x, draws=1500)
    fresh = svjax.sample(today, old.model, priors=old.priors, x=x, method=old.method, draws=1500, chains=2, seed=1)
    assert (type(later), later.model, later.n_obs) == (type(old), old.model, fresh.n_obs)
    ours, theirs = (fit.internals.compared() for fit in (later, fresh))
    for name in list(ours)[:5]:
        if np.ptp(theirs[name]) > 0:
            assert_same_means(ours[name], theirs[name])
