"""The verb `sample`."""

import sys
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from svjax.api.inputs import prepare
from svjax.api.verdicts import judge_draws
from svjax.api.zeros import require_finite_logs
from svjax.compilation import precision
from svjax.errors import ConvergenceWarning, require_choice, require_count
from svjax.model import Model, Priors
from svjax.model.params import to_values
from svjax.model.space import Space, build_space, cast
from svjax.results.base import Doubt, Observations, announce
from svjax.results.posterior import Posterior
from svjax.samplers._gibbs.sampler import build_gibbs
from svjax.samplers.runner import Plan, Run, run_chains

_DEFAULT_DRAWS = {"gibbs": 2500}
_TEXTBOOK_DRAWS = 25_000


def progress_bar(total: int, progress: bool | None, label: str, unit: str) -> Any:
    """A bar on standard error. By default it shows in a terminal or a notebook only."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=label, unit=unit, disable=not progress)


def _posterior(
    observations: Observations,
    space: Space,
    priors: Priors,
    method: str,
    plan: Plan,
    run: Run,
    doubts: list[Doubt],
) -> Posterior:
    names = tuple(dict.fromkeys(observations.model.parameters + space.names))
    draws = to_values(run.params, names, space.coefficient_names)
    draws = {name: np.full(d.shape, space.fixed[name]) if name in space.fixed else d for name, d in draws.items()}
    stats = run.info._asdict()
    doubts = doubts + judge_draws({name: draws[name] for name in space.free}, stats)
    converged = not any(doubt.kind is ConvergenceWarning for doubt in doubts)
    if run.interrupted:
        message = f"Sampling was interrupted after {run.last_h.shape[1]:,} of {plan.draws:,} draws a chain."
        doubts.append(Doubt(ConvergenceWarning, message))
    kept = run.paths, run.path_stride, stats, run.last_h, run.mean_volatility
    return Posterior(observations, tuple(doubts), method, converged, plan.seed, priors, draws, *kept)


def sample(
    y: Any,
    model: Model | None = None,
    *,
    priors: Priors | None = None,
    x: Any = None,
    method: str | None = None,
    draws: int | None = None,
    warmup: int = 1000,
    chains: int = 4,
    thin: int = 1,
    seed: int = 0,
    progress: bool | None = None,
    zeros: str = "auto",
    keep_paths: bool = False,
    sweep: str | None = None,
    mixture: int | None = None,
    offset: float | None = None,
) -> Posterior:
    """Draw from the exact posterior of a stochastic volatility model.

    Chains run on all cores. Ctrl-C stops them and returns the draws so far.

    Args:
        y: Returns, as a list, array or Series. NaN is a missing value.
        model: By default the basic model.
        priors: By default `Priors()`.
        x: Regressors of the mean, with a row for each date.
        method: "gibbs". By default the fastest exact method.
        draws: The number of draws kept from each chain. The default suits the method.
        warmup: Sweeps that tune the sampler and are discarded.
        chains: The number of independent chains.
        thin: Sweeps for each kept draw.
        seed: The same seed gives the same draws.
        progress: Whether to show a bar. By default it shows in a terminal or a notebook.
        zeros: Treat zero returns as "exact", "missing" or "rounded". "auto" takes a few as exact,
            and for many chooses one of the others and warns.
        keep_paths: Keep the path of every draw. By default at most 1,000 are kept.
        sweep, mixture, offset: Options of the Gibbs sampler; see `svjax.samplers.gibbs`.

    >>> import svjax
    >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
    >>> svjax.sample(y).params.round(1).to_dict()["sigma"]
    0.3
    """
    observations, doubts = prepare(y, model, x, zeros)
    priors = Priors() if priors is None else priors
    method = "gibbs" if method is None else method
    require_choice("method", method, tuple(_DEFAULT_DRAWS))
    if draws is None:
        draws = _TEXTBOOK_DRAWS if sweep == "textbook" else _DEFAULT_DRAWS[method]
    plan = Plan(
        draws=require_count("draws", draws),
        warmup=require_count("warmup", warmup, least=0),
        chains=require_count("chains", chains),
        thin=require_count("thin", thin),
        seed=require_count("seed", seed, least=0),
        keep_paths=bool(keep_paths),
        length=len(observations.y),
    )
    given = {"sweep": sweep, "mixture": mixture, "offset": offset}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    require_finite_logs(observations.values, offset)
    with precision():
        space = build_space(observations.model, priors, observations.regressors, observations.data)
        sampler = build_gibbs(cast(space, float), observations.padded, plan.warmup, **options)
        announce(doubts)
        with progress_bar(plan.warmup + plan.draws * plan.thin, progress, "Sampling", " sweeps") as bar:
            run = run_chains(sampler, plan, bar.update)
    posterior = _posterior(observations, space, priors, method, plan, run, doubts)
    announce(posterior._doubts[len(doubts) :])
    return posterior
