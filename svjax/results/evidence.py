"""A posterior's log evidence."""

import math
from typing import TYPE_CHECKING, Self

import numpy as np

from svjax.errors import ConvergenceWarning, InputError
from svjax.estimators import evidence, grids
from svjax.model.priors import log_mass
from svjax.model.space import build_space, cast, chosen_priors
from svjax.results.doubts import Doubt, announce
from svjax.runtime.backend import precision
from svjax.runtime.progress import waiting
from svjax.runtime.seeds import seed_words

if TYPE_CHECKING:
    from svjax.results.posterior import Posterior

_FEWEST_DRAWS_PER_PARAMETER, _LARGEST_ERROR = 20, 0.25


class Evidence(float):
    """The log evidence, as a number that also has its Monte Carlo standard `error`."""

    error: float

    def __new__(cls, value: float, error: float = 0.0) -> Self:
        number = super().__new__(cls, value)
        number.error = error
        return number

    def __repr__(self) -> str:
        return f"{self:.3f} +/- {self.error:.3f}"


def estimate_evidence(posterior: "Posterior", seed: int) -> Evidence:
    """Integrate the exact likelihood over the priors, each normalised on its parameter's domain."""
    observations, data = posterior._observations, posterior._observations.padded
    problem = posterior.model, posterior.priors, observations.regressors, observations.before_updates().data
    with precision(), waiting("Computing the evidence"):
        space, priors = cast(build_space(*problem), float), chosen_priors(*problem)
        if not space.free:
            return Evidence(*grids.verified_loglik(posterior._point, data)[:2])
        draws = {name: values.ravel() for name, values in posterior.draws.items()}
        if len(np.unique(draws[space.free[0]])) < _FEWEST_DRAWS_PER_PARAMETER * len(space.free):
            raise InputError("There are too few distinct draws to estimate the evidence. Raise draws.")
        cut = sum(log_mass(name, priors[name]) for name in space.free)
        path = np.pad(posterior.paths.mean(axis=(0, 1), dtype=float), (0, len(data.y) - len(posterior.y)), "edge")
        value, error = evidence.log_evidence(space, data, draws, path, np.random.default_rng(seed_words(seed)))
    if not math.isfinite(value):
        raise InputError("The likelihood isn't finite at some of the draws, so there is no evidence. Check the fit.")
    if not (error < _LARGEST_ERROR and posterior.converged):
        message = f"The log evidence is doubtful: its error is {error:.2g} if the draws are sound. Raise draws."
        announce([Doubt(ConvergenceWarning, message)], stacklevel=4)
    return Evidence(value - cut, error)
