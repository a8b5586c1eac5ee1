from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.stats import norm
from svjax.models.toy.model import Toy, ToyPriors

from svjax.core.backtests.results import Backtest
from svjax.core.backtests.scorer import Scorer, TrustedFilter
from svjax.core.backtests.scores import Score, dated_scores
from svjax.core.draws import Draws
from svjax.core.family import Family
from svjax.core.fit import Assessment
from svjax.core.particles import FilterStep, resample, resized
from svjax.core.posterior import SampledFit
from svjax.core.return_law import ReturnLaw
from svjax.core.run import DrawSize, PosteriorRun
from svjax.core.settings import RunLength
from svjax.data.checks import check_series
from svjax.data.series import SingleSeries
from svjax.data.zeros import ZeroRule
from svjax.runtime.protocol import PathSummary, Record
from svjax.volatility import Params


class Info(NamedTuple):
    size: jax.Array


class ToySampler(NamedTuple):
    """Independent draws. A state is the mean, and then the first path."""

    y: jax.Array
    mean_sd: float

    def step(self, key, state):
        z, precision = jax.random.normal(key, state.shape), self.mean_sd**-2 + self.y.size / 2
        mean = jnp.sum(self.y) / 2 / precision + z[0] / jnp.sqrt(precision)
        return jnp.append(mean, (self.y - mean) / 2 + z[1:] / 2**0.5), Info(jnp.abs(z[0]))

    def record(self, state):
        return Record({"mean": state[0]}, {"first": state[1:], "second": self.y - state[0] - state[1:]})

    def summarise(self, paths):
        return PathSummary({}, {"first": paths["first"].sum(axis=0, dtype=float)})


class ToyParticles(NamedTuple):
    mean: np.ndarray
    ancestor: np.ndarray

    def take(self, indices):
        return ToyParticles(self.mean[indices], self.ancestor[indices])

    def observe(self, y, generator):
        parents, weights = resample(norm.logpdf(y, self.mean, 2**0.5), generator)
        return FilterStep(self.take(parents), weights.log_mean, weights.effective)


@dataclass(frozen=True, eq=False)
class ToyDraws(Draws):
    def starting_particles(self, generator):
        mean = self.pooled()["mean"]
        return resized(ToyParticles(mean, np.arange(mean.size)), 20_000, generator)

    def filter_step(self, particles, position, generator):
        return particles.observe(self.dataset.values[position], generator)

    def snapshot(self, step, generator):
        return step


@dataclass(frozen=True, eq=False, repr=False)
class ToyPosterior(SampledFit):
    def _assessment(self):
        return Assessment("A toy", [], [f"mean ~ Normal(0, {self.priors.mean_sd})"])


class ToyRun(PosteriorRun):
    methods: ClassVar = {"gibbs": RunLength(draws=1000, warmup=2, doublings=1)}
    priors_type, draws_type, posterior_type = ToyPriors, ToyDraws, ToyPosterior

    def _draw_size(self):
        return DrawSize(len(self.dataset.y), paths=2, numbers=1)

    def _sampler(self, warmup):
        return ToySampler(self.dataset.values, self.priors.mean_sd), lambda _: np.zeros(len(self.dataset.y) + 1)


class ToyScorer(Scorer):
    scores = ()

    def score(self, window):
        generator = np.random.default_rng(window.seed)
        follower = TrustedFilter(window, lambda fitted: fitted.starting_particles(generator))
        for y in window.later.values[window.later.fitted_length :]:
            each = np.ones(len(follower.particles.mean))
            law = ReturnLaw(each / each.size, follower.particles.mean, np.log(2 * each), Params())
            step = follower.particles.observe(y, generator)
            self.scores += (Score.of(law, 2**0.5, y, step.log_density, self.tails),)
            yield follower.advance(step)

    def result(self, **facts):
        return Backtest(y=self.whole.y.iloc[self.first :], **dated_scores(self.scores, self.dates, self.tails), **facts)


def prepare(y, model, *, zeros, estimating):
    series, caveats = check_series(y)
    return SingleSeries(model, series, None, ZeroRule()), caveats


def simulate(n, params, model, *, seed):
    return pd.DataFrame({"y": np.random.default_rng(seed).normal(params["mean"], 2**0.5, n)})


FAMILY = Family(Toy, SingleSeries, prepare, ToyRun, ToyScorer, simulate)
