import warnings
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import svjax
from svjax import ConvergenceWarning, InputError, Priors
from svjax.models.univariate import run as sampling_run
from svjax.runtime import chains, chunks, run
from svjax.runtime.diagnostics import mcse
from tests import shared
from tests.tracing import lowerings

TRUTH = {"mu": -1.0, "phi": 0.95, "sigma": 0.3}


@pytest.fixture(scope="module")
def y():
    return svjax.simulate(1000, TRUTH, seed=1)["y"]


def short(y, **options):
    """A run too short to converge, which says so."""
    with pytest.warns(ConvergenceWarning):
        return svjax.sample(y, **{"draws": 20, "warmup": 20, "chains": 2, **options})


def test_defaults_give_a_thousand_effective_draws_on_gbp():
    posterior = svjax.sample(shared.series("gbp"))
    assert (posterior.method, posterior.converged) == ("transport", True)
    assert posterior.summary()["ess_bulk"].min() >= 1000


def test_same_seed_gives_same_draws_on_any_number_of_cores(y, monkeypatch):
    first = short(y, seed=7)
    monkeypatch.setattr(run, "available_cores", lambda: 1)
    again, other = short(y, seed=7), short(y, seed=8)
    np.testing.assert_array_equal(first.draws["phi"], again.draws["phi"])
    np.testing.assert_array_equal(first.paths, again.paths)
    assert len({*first.draws["phi"][:, -1], *other.draws["phi"][:, -1]}) == 4


def test_thinning_keeps_the_stated_count_with_paths_aligned(y):
    every, thinned = short(y, draws=70, keep_paths=True), short(y, draws=10, thin=7, keep_paths=True)
    assert thinned.draws["mu"].shape == (2, 10)
    np.testing.assert_array_equal(thinned.draws["mu"], every.draws["mu"][:, 6::7])
    np.testing.assert_array_equal(thinned.paths, every.paths[:, 6::7])
    np.testing.assert_allclose(every.volatility()["mean"], np.exp(every.paths / 2).mean(axis=(0, 1)), rtol=1e-5)


def test_a_run_of_no_stated_length_doubles_until_it_is_long_enough(y):
    grown = svjax.sample(y, chains=1)
    count = grown.draws["mu"].shape[1]
    assert count in (2000, 4000)
    assert grown.summary()["ess_bulk"].min() >= 1000
    stated = svjax.sample(y, chains=1, draws=count, keep_paths=True)
    np.testing.assert_array_equal(grown.draws["mu"], stated.draws["mu"])
    np.testing.assert_array_equal(grown.paths, stated.paths[:, :: grown.path_stride])


@pytest.mark.parametrize("method", ["transport", "gibbs", pytest.param("nuts", marks=pytest.mark.exhaustive)])
def test_a_new_seed_count_prior_or_nearby_length_traces_nothing(y, method):
    short(y, method=method)
    with lowerings() as programs:
        short(y[:930], method=method, seed=5, draws=33, warmup=7, thin=2, chains=3, priors=Priors.ksc())
        assert not programs
        jax.jit(lambda: 1)()
    assert len(programs) == 1


def test_a_poor_approximation_falls_back_to_gibbs_with_a_note(y, monkeypatch, caplog):
    build = sampling_run.build_target

    def misplaced(*arguments):
        target = build(*arguments)
        return replace(target, moments=target.moments._replace(mean=target.moments.mean - 8 * (np.arange(1024) % 2)))

    monkeypatch.setattr(sampling_run, "build_target", misplaced)
    posterior = svjax.sample(y)
    assert (posterior.method, posterior.converged) == ("gibbs", True)
    assert "Gibbs ran instead" in caplog.text
    assert "Gibbs ran instead" in str(posterior)


@pytest.mark.exhaustive
def test_vectorised_chains_give_the_draws_of_threads(y):
    batch, threads = (short(y, chains=3, vectorised=choice) for choice in (True, False))
    np.testing.assert_allclose(batch.draws["phi"], threads.draws["phi"], rtol=1e-4)
    np.testing.assert_allclose(batch.paths, threads.paths, atol=1e-2)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["transport", "gibbs", "nuts"])
def test_float32_matches_the_exact_posterior(method):
    posterior = svjax.sample(shared.series("gbp"), dtype="float32", method=method, draws=1500)
    shared.assert_matches_reference(posterior, shared.row("exact_posterior", "gbp", priors="default"))


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.DataWarning")
def test_defaults_converge_on_every_currency():
    for currency in pd.read_csv(shared.path("data/ecb.csv")).columns[:-1]:
        posterior = svjax.sample(shared.series(currency))
        assert posterior.method == "transport", currency
        assert posterior.summary()["r_hat"].max() < 1.01, currency


def test_with_every_parameter_fixed_the_path_is_judged(y):
    assert "the last h" in short(y[:60], priors=Priors(**TRUTH), draws=3).warnings[0]


def test_one_draw(y):
    posterior = short(y, draws=1, chains=1, warmup=0)
    assert posterior.draws["phi"].shape == (1, 1)
    assert posterior.paths.shape == (1, 1, 1000)
    assert not posterior.converged
    for column, volatility in posterior.volatility().items():
        np.testing.assert_allclose(volatility, np.exp(posterior.paths[0, 0] / 2), rtol=1e-5, err_msg=column)
    assert "not converged" in str(posterior)


def test_kept_paths_are_a_bounded_aligned_subset(y):
    few, every = (svjax.sample(y, draws=2100, chains=1, keep_paths=keep) for keep in (False, True))
    assert few.paths.shape == (1, 700, 1000)
    np.testing.assert_array_equal(few.paths, every.paths[:, :: few.path_stride])
    np.testing.assert_array_equal(few.volatility()["mean"], every.volatility()["mean"])


@pytest.mark.parametrize(("draws", "length"), [(10**7, 1000), (2500, 10**5), (2500, 10**6)])
def test_memory_for_paths_is_bounded(draws, length):
    plan = chains.Plan(draws, 1000, 4, 1, 0, False, length)
    assert 4 * -(-draws // plan.path_stride) * length <= 5e7


def interrupt_after(monkeypatch, rounds):
    execute, count = chunks.run_on_threads, iter(range(1, 1000))

    def interrupted(pool, tasks):
        collected = execute(pool, tasks)
        if next(count) > rounds:
            raise KeyboardInterrupt
        return collected

    monkeypatch.setattr(chunks, "run_on_threads", interrupted)


def test_ctrl_c_returns_the_draws_so_far(y, monkeypatch):
    whole = svjax.sample(y, draws=3000, warmup=500)
    interrupt_after(monkeypatch, 4)
    with pytest.warns(ConvergenceWarning, match="interrupted after 1,024 of 3,000"):
        part = svjax.sample(y, draws=3000, warmup=500)
    np.testing.assert_array_equal(part.draws["sigma"], whole.draws["sigma"][:, :1024])
    np.testing.assert_array_equal(part.paths, whole.paths[:, : len(part.draws["mu"][0, :: part.path_stride])])


def test_ctrl_c_in_warmup_has_nothing_to_return(y, monkeypatch):
    interrupt_after(monkeypatch, 1)
    with pytest.raises(KeyboardInterrupt):
        svjax.sample(y)


def test_progress_goes_to_standard_error(y, capsys):
    short(y, progress=True)
    output = capsys.readouterr()
    assert "40/40" in output.err
    assert not output.out


def test_volatility_band_covers_the_true_path():
    frame = svjax.simulate(1000, TRUTH, seed=2)
    band, truth = svjax.sample(frame["y"]).volatility(0.9), np.exp(frame["h"] / 2)
    # The path's errors are correlated over some ten dates, leaving about 100 independent ones.
    assert abs(truth.between(band["lower"], band["upper"]).mean() - 0.9) < 4 * np.sqrt(0.09 / 100)


@pytest.mark.exhaustive
def test_a_bounded_prior_that_conflicts_with_the_data_is_honoured(y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        draws = svjax.sample(y, priors=Priors(mu=dist.Uniform(0.0, 1.0), phi=dist.Normal(0.0, 1.0))).draws
    assert 0 < draws["mu"].min() < draws["mu"].max() < 1
    assert draws["phi"].max() < 1
    assert mcse(draws["mu"]) < 0.1 * draws["mu"].std()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"thin": 1.5}, "thin must be"),
        ({"seed": -1}, "seed must be"),
        ({"method": "magic"}, "Choose from"),
        ({"priors": "ksc"}, r"Priors.ksc\(\)"),
        ({"model": "t"}, "svjax.Model"),
        ({"mixture": 8}, "7, 10"),
        ({"zeros": "drop"}, "'missing'"),
    ],
)
def test_bad_options_are_named(y, options, message):
    with pytest.raises(InputError, match=message):
        svjax.sample(y, **options)
