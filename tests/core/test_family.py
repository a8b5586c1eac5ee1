"""A new folder is all that a model needs to get every verb, and a subclass of a model is as good as the model."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import svjax
from svjax import InputError
from tests import made
from tests.models.factor import examples as factor_examples
from tests.models.var import examples as var_examples

DRAWS = 4000


@pytest.fixture(scope="module")
def y(toy):
    """The last ten values are higher, so that an update has something to learn."""
    return made.dated(svjax.simulate(60, {"mean": 3.0}, toy.Toy())["y"] + (np.arange(60) >= 50))


@pytest.fixture(scope="module")
def posterior(toy, y):
    return svjax.sample(y[:50], toy.Toy(), priors=toy.ToyPriors(0.5))


def exact(y, prior_sd=0.5):
    """The posterior mean and sd of the toy's one parameter."""
    precision = prior_sd**-2 + len(y) / 2
    return y.sum() / 2 / precision, precision**-0.5


def test_a_model_of_one_series_with_two_paths_is_sampled_and_shown(posterior, y, tmp_path):
    mean, sd = exact(y[:50])
    assert posterior.converged
    assert abs(posterior.params["mean"] - mean) < 4 * sd / DRAWS**0.5
    total = posterior.paths["first"] + posterior.paths["second"] + posterior.internals.kept("mean").reshape(4, -1, 1)
    np.testing.assert_allclose(total, np.broadcast_to(y[:50], total.shape), atol=1e-5)
    assert str(posterior).startswith("returns: 50 observations, 2020-01-01 to 2020-03-10; a toy\nPosterior by gibbs")
    assert posterior.to_arviz().latent["second"].dims == ("chain", "draw", "time")
    posterior.report(tmp_path / "toy.html")
    assert "<h2>Traces</h2>" in (tmp_path / "toy.html").read_text("utf-8")


def test_it_is_saved_loaded_and_updated(toy, posterior, y, tmp_path):
    posterior.update(y[50:55]).save(tmp_path / "toy.nc")
    later = svjax.load(tmp_path / "toy.nc").update(y[55:])
    assert (later.model, later.priors, later.n_obs) == (toy.Toy(), toy.ToyPriors(0.5), 60)
    np.testing.assert_array_equal(later.paths["second"], posterior.paths["second"])
    mean, sd = exact(y)
    survivors = later.internals.filtered_dates.survivors
    assert abs(later.internals.filtered_dates.particles.mean.mean() - mean) < 4 * sd / survivors**0.5
    assert abs(posterior.params["mean"] - mean) > 4 * sd / survivors**0.5


def test_its_backtest_has_the_scores_of_the_closed_form(toy, y):
    found = svjax.backtest(y, toy.Toy(), first=-10, window=50, refit=10, draws=DRAWS, priors=toy.ToyPriors(0.5))
    means, sds = np.transpose([exact(y[:end]) for end in range(50, 60)])
    # A score's slope in the mean is at most the largest residual over 2, and about half the draws survive.
    error = np.abs(y[50:] - means).max() / 2 * sds.max() / (DRAWS / 2) ** 0.5
    np.testing.assert_allclose(found.log_scores, norm.logpdf(y[50:], means, np.sqrt(2 + sds**2)), atol=4 * error)


def test_it_has_batches_and_checkpoints(toy, y, posterior, tmp_path):
    rows = svjax.sample_many({"up": y[:50], "down": -y[:50]}, toy.Toy(), priors=toy.ToyPriors(0.5))
    mean, sd = exact(y[:50])
    np.testing.assert_allclose(rows["estimate"], [mean, -mean], atol=4 * sd / DRAWS**0.5)
    for _ in ("written", "resumed"):
        again = svjax.sample(y[:50], toy.Toy(), priors=toy.ToyPriors(0.5), checkpoint=tmp_path / "run.npz")
        np.testing.assert_array_equal(again.draws["mean"], posterior.draws["mean"])


def test_what_it_lacks_is_refused_by_name(toy, y, posterior):
    calls = {
        "The likelihood of a Toy can't be computed": lambda: svjax.fit(y, toy.Toy()),
        "A Toy takes no x": lambda: svjax.sample(y, toy.Toy(), x=y),
        "A Toy takes no weights": lambda: svjax.backtest(y, toy.Toy(), weights=[1]),
        'method="nuts" can\'t serve a Toy. Use method="gibbs"': lambda: svjax.sample(y, toy.Toy(), method="nuts"),
        "must be an svjax.ToyPriors": lambda: svjax.sample(y, toy.Toy(), priors=svjax.Priors()),
        "is a fit of a Toy, which has no evidence": lambda: svjax.compare([posterior]),
    }
    for message, call in calls.items():
        with pytest.raises(InputError, match=message):
            call()


def subclassed(model):
    """The same model as an instance of a user's own subclass, which has a field and a description of its own."""
    own = {"describe": lambda self: self.title}
    title = ("title", str, dataclasses.field(default="my model", kw_only=True))
    kind = dataclasses.make_dataclass("Mine", [title], bases=(type(model),), namespace=own, frozen=True)
    return kind(**vars(model))


@pytest.mark.parametrize("kind", ["series", "factor", "var"])
def test_a_subclass_is_a_pytree_and_is_saved_as_the_model_that_it_derives_from(kind, tmp_path):
    make = {
        "series": lambda: made.posterior_at({"mu": 0.0, "phi": 0.9, "sigma": 0.2}),
        "factor": factor_examples.made,
        "var": var_examples.made,
    }
    plain = make[kind]()
    dataset = dataclasses.replace(plain.internals.dataset, model=subclassed(plain.model))
    mine = dataclasses.replace(plain, internals=dataclasses.replace(plain.internals, dataset=dataset))
    assert jax.tree.leaves(mine.model) == []
    assert "; my model\n" in str(mine)
    mine.save(tmp_path / "mine.nc")
    assert svjax.load(tmp_path / "mine.nc").model == plain.model


@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
@pytest.mark.parametrize(
    "model",
    [
        svjax.Model(constant=True),
        pytest.param(svjax.FactorModel(1), marks=pytest.mark.exhaustive),
        pytest.param(svjax.VAR(1), marks=pytest.mark.exhaustive),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_subclass_gives_the_draws_and_forecasts_of_its_model(model):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)))
    y = table[0] if isinstance(model, svjax.Model) else table
    plain, mine = (svjax.sample(y, own, draws=20, warmup=20, chains=1) for own in (model, subclassed(model)))
    assert type(mine) is type(plain)
    np.testing.assert_array_equal(mine.draws["sigma"], plain.draws["sigma"])
    np.testing.assert_array_equal(mine.forecast(2, simulations=50).y, plain.forecast(2, simulations=50).y)
    simulated = [svjax.simulate(5, plain.params, fit.model) for fit in (plain, mine)]
    pd.testing.assert_frame_equal(*simulated)
