"""The verb `sample`."""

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
    """Draw from the exact posterior of a stochastic volatility model, and return the model's own kind of result.

    Chains run on all cores. Ctrl-C stops them and returns the draws so far.

    Args:
        y: Returns, as a list, array or Series. NaN is a missing value. A model of several series takes a table.
        model: Any of svjax's models. By default it is the basic model of one series.
        priors: Priors of the class that goes with the model, by default with no arguments.
        x: Regressors of the mean, with a row for each date.
        volatility_x: Regressors of the log variance, likewise. A categorical column becomes dummies.
        method: "transport", "gibbs", "nuts" or "numpyro". By default the fastest exact one.
        draws: The number of draws kept from each chain. By default the run is doubled, a few times at
            most, until each parameter has 1,000 effective draws and an R-hat below 1.01, or for several
            series until it has converged.
        warmup: Sweeps that tune the sampler and are discarded. The default suits the method.
        chains: The number of independent chains.
        thin: Sweeps for each kept draw.
        seed: The seed of the random numbers. Reuse it to repeat the draws.
        progress: Whether to show a bar. By default it shows in a terminal or a notebook.
        zeros: Treat zero returns as "exact", "missing" or "rounded". "auto" takes a few as exact,
            and for many chooses one of the others and warns.
        keep_paths: Keep the path of every draw. By default at most 1,000 are kept.
        dtype: "float64", or "float32" for devices that are slow in double precision.
        vectorised: Run the chains as one vmapped batch, not on threads. By default it does except on a CPU.
        checkpoint: A file that gets the progress every 30 seconds. If it exists, the run resumes from it.
        sweep, mixture, offset: Options of "gibbs"; see `svjax.samplers.gibbs`. The "textbook" sweep is approximate.
        centred: For "numpyro", sample the path itself and not its shocks.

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
