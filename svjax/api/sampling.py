"""The verb `sample`."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax

from svjax.api.checkpoints import Checkpoint
from svjax.api.inputs import prepare
from svjax.api.jobs import Job, Settings
from svjax.model import Model, Priors
from svjax.results.doubts import announce
from svjax.results.posterior import Posterior
from svjax.runtime.backend import available_cores, precision
from svjax.runtime.progress import Count, waiting
from svjax.samplers import _chunks


def wants_batches(vectorised: bool | None) -> bool:
    """Whether to run chains as a vmapped batch. By default that is so on any device but a CPU."""
    return jax.default_backend() != "cpu" if vectorised is None else bool(vectorised)


def complete(job: Job, count: Count, vectorised: bool | None = None, checkpoint: Checkpoint | None = None) -> None:
    """Run the job on all cores. Ctrl-C leaves the draws so far, if there are any."""
    # With two threads a core, the next chunk is already waiting while the last is collected.
    with ThreadPoolExecutor(min(job.settings.chains, 2 * available_cores())) as pool:
        execute = _chunks.run_vectorised if wants_batches(vectorised) else partial(_chunks.run_on_threads, pool)
        collected, count.total = None, job.chains.plan.sweeps
        try:
            while not job.finished:
                job.absorb(collected := execute(job.chains.tasks()))
                collected = None
                count.total, count.done = job.chains.plan.sweeps, job.chains.progress.sweeps
                if checkpoint:
                    checkpoint.save(if_due=not job.finished)
        except KeyboardInterrupt:
            if checkpoint and collected is None:  # Else the job may be half way through a decision.
                checkpoint.save()
            if not job.chains.drawn:
                raise


def sample(
    y: Any,
    model: Model | None = None,
    *,
    priors: Priors | None = None,
    x: Any = None,
    method: str | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int = 4,
    thin: int = 1,
    seed: int = 0,
    progress: bool | None = None,
    zeros: str = "auto",
    keep_paths: bool = False,
    dtype: Any = "float64",
    vectorised: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    sweep: str | None = None,
    mixture: int | None = None,
    offset: float | None = None,
    centred: bool | None = None,
) -> Posterior:
    """Draw from the exact posterior of a stochastic volatility model.

    Chains run on all cores. Ctrl-C stops them and returns the draws so far.

    Args:
        y: Returns, as a list, array or Series. NaN is a missing value.
        model: By default the basic model.
        priors: By default `Priors()`.
        x: Regressors of the mean, with a row for each date.
        method: "transport", "gibbs", "nuts" or "numpyro". By default the fastest exact one.
        draws: The number of draws kept from each chain. By default the run is doubled, a few times at
            most, until each parameter has 1,000 effective draws and an R-hat below 1.01.
        warmup: Sweeps that tune the sampler and are discarded. The default suits the method.
        chains: The number of independent chains.
        thin: Sweeps for each kept draw.
        seed: The same seed gives the same draws.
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
    with precision():
        with waiting("Finding the posterior's mode", progress):
            job = Job(*prepare(y, model, x, zeros), settings)
            saved = None if checkpoint is None else Checkpoint(checkpoint, job)
        announce(job.doubts)
        with waiting("Sampling", progress, " sweeps") as count:
            complete(job, count, vectorised, saved)
    posterior = job.posterior()
    announce(posterior._doubts[len(job.doubts) :])
    return posterior
