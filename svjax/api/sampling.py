"""`svjax.sample`, which draws from the posterior of any model."""

from typing import Any

from jax.typing import DTypeLike

from svjax.api.families import resolve
from svjax.core.settings import Settings
from svjax.data.containers import Numbers
from svjax.data.tables import Table
from svjax.errors import announce
from svjax.runtime.backend import computing
from svjax.runtime.writing import FilePath
from svjax.volatility.base import ModelSpec


def sample(
    y: Numbers | Table,
    model: ModelSpec | None = None,
    *,
    priors: Any = None,
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    method: str | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int = 4,
    thin: int = 1,
    seed: int = 0,
    progress: bool | None = None,
    zeros: str = "auto",
    keep_paths: bool = False,
    dtype: DTypeLike = "float64",
    vectorised: bool | None = None,
    checkpoint: FilePath | None = None,
    sweep: str | None = None,
    mixture: int | None = None,
    offset: float | None = None,
    centred: bool | None = None,
) -> Any:
    """Draw from the exact posterior of a stochastic volatility model by Markov chain Monte Carlo.

    The chains run on all cores. Ctrl-C stops them and returns the draws so far.

    Args:
        y: The returns [T], as a list, array or Series, in any units. NaN is a missing value. A model of several series
            takes a table [T, m] with a column for each series.
        model: A `Model`, or any other of svjax's models. By default it is the basic model of one series.
        priors: The priors, in the class that goes with the model, such as `Priors` for a `Model`. By default that class
            is called with no arguments.
        x: Regressors [T, K] of the mean, with a row for each date. A factor model takes none.
        volatility_x: Regressors [T, J] of a `Model`'s log variance. A categorical column becomes dummies.
        method: The sampler: "transport", "gibbs", "nuts" or "numpyro". By default it is the fastest exact one for the
            model.
        draws: The number of draws to keep from each chain. By default the run is doubled, a few times at most, until
            each parameter has 1,000 effective draws and an R-hat below 1.01. For several series it is doubled until it
            has converged.
        warmup: The number of sweeps that tune the sampler and are discarded. The default suits the method.
        chains: The number of independent chains, by default 4.
        thin: The number of sweeps for each draw that is kept, by default 1.
        seed: The seed of the random numbers, by default 0. Reuse it to repeat the draws.
        progress: Whether to show a progress bar. By default it shows in a terminal or a notebook.
        zeros: How to treat returns of exactly zero: as "exact" values, as "missing", or as small returns that were
            "rounded" to zero. The default, "auto", takes a few zeros as exact. If there are many, it chooses one of the
            other treatments and warns.
        keep_paths: Whether to keep the latent path of every draw. By default at most 1,000 draws keep theirs.
        dtype: "float64" (the default), or "float32" for devices that are slow in double precision.
        vectorised: Whether to run the chains as one batch under `vmap`, instead of on threads. By default they run on
            threads on a CPU, and as a batch on other devices.
        checkpoint: A file to save the progress to every 30 seconds. If it exists, the run resumes from it.
        sweep: The kind of sweep that "gibbs" makes; see `svjax.samplers.gibbs`. The "textbook" sweep is approximate.
        mixture: The number of normal components with which "gibbs" approximates the law of log y^2 given the log
            variance; see `svjax.samplers.gibbs`.
        offset: The c in log(y^2 + c) for "gibbs"; see `svjax.samplers.gibbs`.
        centred: Whether "numpyro" samples the latent path itself. By default it samples the path's shocks.

    Returns:
        A `Posterior` for a `Model`. Every other model has a class of posterior that is named after it. If the result's
        `converged` is False, its `warnings` say why.

    Examples:
        >>> import svjax
        >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
        >>> svjax.sample(y).params.round(1).to_dict()["sigma"]
        0.3
    """
    settings = Settings(
        priors, method, draws, warmup, chains, thin, seed, keep_paths, dtype, sweep, mixture, offset, centred
    )
    family, model = resolve(model)
    settings = family.run.checked(settings, model)
    dataset, caveats = family.checked_data(y, model, x, volatility_x, zeros)
    announce(caveats)
    with computing("Finding the starting values", progress):
        run = family.run(dataset, caveats, settings)
        if checkpoint is not None:
            run.use_checkpoint(checkpoint)
    with computing("Sampling", progress, " sweeps") as count:
        run.complete(count, vectorised)
    posterior = run.posterior()
    announce(posterior.internals.caveats[len(caveats) :])
    return posterior
