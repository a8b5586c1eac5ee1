"""What the factor sampler promises, and its answers beside those of others."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import FactorModel, FactorPriors, InputError, Priors, samplers
from svjax.core.settings import RunLength
from svjax.models.factor.run import FactorRun
from svjax.models.factor.sampler import evidence
from svjax.runtime.diagnostics import mcse
from svjax.volatility.priors import _correlation, normal
from tests import shared
from tests.models.factor import examples as factors
from tests.samplers.test_contract import KEY, assert_lowers_for_cuda

TABLE = np.random.default_rng(0).normal(size=(16, 3))


def sample(y, model, **options):
    with warnings.catch_warnings(action="ignore", category=svjax.SvjaxWarning):
        return svjax.sample(y, model, **options)


def last_covariances(posterior):
    fitted = posterior.internals
    loadings = fitted.draws["loadings"]
    common = np.einsum("...ik,...k,...jk->...ij", loadings, np.exp(fitted.figures["last_g"]), loadings)
    return common + np.exp(fitted.figures["last_h"])[..., None] * np.eye(loadings.shape[2])


def correlation(covariances, a, b):
    return covariances[..., a, b] / np.sqrt(covariances[..., a, a] * covariances[..., b, b])


def test_a_terms_cavity_is_its_conditional_law_given_the_other_series(x64):
    rng = np.random.default_rng(1)
    loadings, y = rng.normal(size=(5, 3)), rng.normal(size=5)
    variances = np.exp(rng.normal(size=8)) * [1e-8, *[1] * 7]  # The first series is nearly a factor.
    stacked, weight, target = np.vstack([loadings, -np.eye(3)]), 1 / variances[:, None], np.pad(y, (0, 3))[:, None]

    @jax.jit
    def cavity(row, own, value):
        total = evidence.gather(stacked, weight, weight * target)
        return evidence.predict(evidence.remove(total, row, own, value), row)

    inverse = np.linalg.inv(loadings * variances[5:] @ loadings.T + np.diag(variances[:5]))
    for i in range(5):
        mean, variance = np.ravel(cavity(stacked[i], weight[i], target[i]))
        expected = y[i] - inverse[i] @ y / inverse[i, i], 1 / inverse[i, i] - variances[i]
        np.testing.assert_allclose([mean, variance], expected, rtol=1e-4)


def test_a_step_with_every_option_keeps_its_types_and_lowers_for_cuda(x64):
    sampler = samplers.factor(TABLE, FactorModel(2, errors="t", leverage=True, constant=True))

    def start_and_step(key):
        state = sampler.init(key=key)
        moved, info = sampler.step(key, state)
        assert jax.tree.map(jax.typeof, moved) == jax.tree.map(jax.typeof, state)  # Else chains would compile twice.
        assert (moved.params.loadings.shape, moved.h.shape, moved.g.shape) == ((3, 2), (3, 16), (2, 16))
        return jax.tree.leaves((moved, info))

    with jax.numpy_rank_promotion("raise"):
        assert_lowers_for_cuda(start_and_step, KEY)


@pytest.mark.long
def test_every_parameter_of_a_term_may_be_fixed(x64):
    fixed = {"phi": 0.9, "sigma": 0.3, "nu": 7.0, "rho": -0.5}
    priors = FactorPriors(idiosyncratic=Priors(mu=-1.0, **fixed), factors=Priors(**fixed))
    sampler = samplers.factor(TABLE, FactorModel(1, errors="t", leverage=True), priors, warmup=0)
    state, _ = jax.jit(lambda key: sampler.step(key, sampler.init(key=key)))(KEY)
    assert np.isfinite(state.h).all()
    for name, value in (fixed | {"mu": -1.0, "factor_nu": 7.0, "factor_sigma": 0.3}).items():
        np.testing.assert_array_equal(getattr(state.params, name), value)


def test_single_precision_and_unusable_tables_are_refused():
    with pytest.raises(InputError, match="enable_x64"):
        samplers.factor(TABLE, FactorModel(1))
    cases = {
        "at least two series": TABLE[:, 0],
        "series 1 has infinite": TABLE * [1, np.inf, 1],
        "series c is empty or constant": pd.DataFrame(TABLE * [1, 1, np.nan], columns=list("abc")),
    }
    for message, y in cases.items():
        with jax.enable_x64(True), pytest.raises(InputError, match=message):
            samplers.factor(y, FactorModel(1))


@pytest.mark.long
def test_the_program_does_not_grow_with_the_series(x64):
    def lines(series):
        sampler = samplers.factor(np.random.default_rng(0).normal(size=(16, series)), FactorModel(2))
        return jax.jit(samplers.Factor.step).lower(sampler, KEY, jax.eval_shape(sampler.init)).as_text().count("\n")

    assert lines(200) < 1.02 * lines(5)


@pytest.mark.long
class TestAwkwardTables:
    """They have one shape, and so share a program."""

    MODEL = FactorModel(3, constant=True)

    def table(self, seed=0, length=60):
        loadings = np.linspace(0.5, 1.5, 12)[:, None]
        frame = svjax.simulate(length, factors.TRUTH | {"loadings": loadings}, FactorModel(1), seed=seed)
        return frame["y"].copy(), factors.dense(loadings, frame["g"].to_numpy()[-1], frame["h"].to_numpy()[-1])

    def test_units_change_only_the_units(self):
        y, units = self.table()[0], np.geomspace(1e-4, 1e4, 12)
        plain, scaled = (sample(table, self.MODEL, draws=5, warmup=5, chains=1) for table in (y, y * units))
        np.testing.assert_allclose(
            last_covariances(scaled) / np.outer(units, units), last_covariances(plain), rtol=1e-4
        )

    def test_pegs_twins_outliers_and_gaps_stay_finite_and_move(self):
        y = self.table()[0]
        y.iloc[:45, 0], y.iloc[30, 1], y.iloc[:50, 2], y.iloc[20:23] = 0.0, 100.0, np.nan, np.nan
        y.iloc[:, 4] = y.iloc[:, 3] + 1e-3 * np.cos(np.arange(60))
        posterior = sample(y, self.MODEL, draws=300, chains=2, zeros="exact")
        assert all(np.isfinite(path).all() for path in posterior.internals.paths.values())
        assert (np.diff(posterior.draws["sigma"], axis=1) != 0).mean(axis=1).min() > 0.05
        assert np.median(correlation(last_covariances(posterior), 3, 4)) > 0.999

    def test_more_series_than_dates_are_fitted(self):
        assert np.isfinite(last_covariances(sample(self.table(length=11)[0], self.MODEL, draws=200, chains=1))).all()

    def test_a_default_run_that_fails_warms_up_again_twice(self, monkeypatch):
        monkeypatch.setattr(FactorRun, "methods", {"transport": RunLength(draws=10, warmup=10, doublings=1)})
        y = self.table()[0]
        again, once = sample(y, self.MODEL, chains=2), sample(y, self.MODEL, chains=2, warmup=10)
        assert [sum("became warm-up" in note for note in fit.notes) for fit in (again, once)] == [2, 0]
        assert (again.converged, again.draws["mu"].shape) == (False, once.draws["mu"].shape)
        assert not np.isin(again.draws["mu"], once.draws["mu"]).any()

    def test_intervals_cover_simulated_covariances_despite_spare_factors(self):
        shares = []
        for seed in range(16):
            y, truth = self.table(seed)
            draws = last_covariances(sample(y, self.MODEL, draws=300, warmup=200, chains=1, seed=seed))[0]
            low, high = np.quantile(draws, [0.1, 0.9], axis=0)
            shares.append(np.mean((low < truth) & (truth < high)))
        assert abs(np.mean(shares) - 0.8) < 3 * np.std(shares) / 4


@pytest.mark.long
def test_the_numpyro_reference_agrees_with_every_option_and_gaps():
    model = FactorModel(1, errors="t", leverage=True, constant=True)
    truth = factors.TRUTH | factors.RICH | {"loadings": np.array([[1.0], [0.8], [-0.6]]), "constant": 0.2}
    y = svjax.simulate(30, truth, model, seed=0)["y"].copy()
    y.iloc[:4, 0] = y.iloc[-1, 1] = y.iloc[12] = np.nan
    own = Priors(mu=normal(-1.0, 0.5), phi=_correlation(10.0, 3.0), sigma=0.4)
    lengths = {"draws": 600, "warmup": 300, "chains": 1}
    with warnings.catch_warnings(action="ignore", category=svjax.SvjaxWarning):
        check = svjax.cross_check(y, model, priors=FactorPriors(idiosyncratic=own, factors=own), **lengths)
    assert check.agrees, check.table


@pytest.mark.long
def test_the_last_correlations_of_dow_are_the_reference_ones():
    y = pd.read_csv(shared.path("data/dow.csv"), index_col=0)[-1500:]
    priors = FactorPriors(loading_sd=1.0, idiosyncratic=Priors())
    found = last_covariances(sample(y - y.mean(), FactorModel(3), priors=priors, draws=1200, warmup=300, chains=1))
    for pair, expected in shared.row("multivariate", "dow")["last_correlation"].items():
        draws = correlation(found, *map(y.columns.get_loc, pair.split(",")))
        assert mcse(draws) < 0.01, pair
        assert abs(draws.mean() - expected) < 4 * mcse(draws) + 0.01, pair


@pytest.mark.long
def test_the_next_correlations_of_six_are_the_published_ones():
    y = 100 * np.log(pd.read_csv(shared.path("data/ecb.csv")).iloc[:, :6]).diff()[-1000:]
    own = Priors(mu=normal(0.0, 10.0), phi=_correlation(10.0, 3.0))
    priors, row = FactorPriors(idiosyncratic=own, factors=own), shared.row("multivariate", "six")
    fitted = sample(y, FactorModel(2, constant=True), priors=priors, draws=1000, chains=2).internals
    draws, rng = fitted.draws | fitted.figures, np.random.default_rng(0)
    h = draws["mu"] + draws["phi"] * (draws["last_h"] - draws["mu"]) + rng.normal(0, draws["sigma"])
    g = draws["factor_phi"] * draws["last_g"] + rng.normal(0, draws["factor_sigma"])
    covariances = factors.dense(draws["loadings"], g, h)
    for pair, expected in row["next_correlation"].items():
        found = correlation(covariances, *map(y.columns.get_loc, pair.split(",")))
        # The source prints two digits of one short chain, which has the larger error: a quarter of an sd is allowed.
        assert abs(found.mean() - expected) < 4 * mcse(found) + 0.25 * row["sd"][pair], pair
        assert found.std() == pytest.approx(row["sd"][pair], rel=0.25), pair
