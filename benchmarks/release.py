"""The work of docs/performance.md beside the latest release, to catch a slowdown.

Every figure is a cost, so a ratio above one means that the checkout is slower. Each job runs in a new process on one
core, with the two sides in turn, and a figure is the median over the rounds. The cost of an effective draw pools its
seeds, and still has a Monte Carlo error of some percent. The longest jobs draw less than their own benchmarks do.

    python -m benchmarks.release                  # Every group.
    python -m benchmarks.release factor --rounds 3
"""

import sys
import tempfile
import warnings
from functools import partial
from statistics import median

import numpy as np

from benchmarks import factor, length, likelihood, many, richer, var, working_day
from benchmarks.common import (
    MODELS,
    ROOT,
    bulk_ess,
    in_worker,
    parser_for,
    release_source,
    report,
    series,
    timed,
    write_bytecode,
)

LATEST_RELEASE = "f4ac901"
SEEDS = (1, 2, 3)


def chain_costs(call, effective_draws, draws, seeds=SEEDS):
    """Time a first, short call, which is mostly compilation, and then one chain for each seed."""
    warnings.simplefilter("ignore")
    _, first_seconds = timed(call, draws=10, warmup=10, chains=1)
    runs = [timed(call, draws=draws, warmup=1000, chains=1, seed=seed) for seed in seeds]
    seconds = median(seconds for _, seconds in runs)
    effective = [effective_draws(posterior) for posterior, _ in runs]
    costs = {f"ms/{name}": 1000 * seconds / np.mean([own[name] for own in effective]) for name in effective[0]}
    return {"first call, s": first_seconds, "warm call, s": seconds} | costs


def series_chain(name, model, method, draws):
    import svjax

    def effective_draws(posterior):
        return {"effective draw": min(map(bulk_ess, posterior.draws.values()))}

    return chain_costs(
        partial(svjax.sample, series(name), richer.model_of(model), method=method), effective_draws, draws
    )


def typical_and_worst(draws):
    """Return the median and the least effective sample size of one chain's draws [1, draws, ...]."""
    sizes = [bulk_ess(own) for own in draws.reshape(draws.shape[1], -1).T]
    return np.median(sizes), min(sizes)


def volatility_draws(posterior):
    typical, worst = typical_and_worst(np.concatenate([posterior.draws["phi"], posterior.draws["sigma"]], axis=2))
    return {"median phi or sigma": typical, "worst phi or sigma": worst}


def factor_chain(name, draws, seeds):
    import svjax

    priors = svjax.FactorPriors(loading_sd=1.0, idiosyncratic=svjax.Priors())
    call = partial(svjax.sample, factor.table(name), svjax.FactorModel(factor.FACTORS[name]), priors=priors)
    return chain_costs(call, volatility_draws, draws, seeds)


def var_chain(name, draws, seeds):
    def effective_draws(posterior):
        typical, worst = typical_and_worst(posterior.draws["lags"])
        return volatility_draws(posterior) | {"median coefficient": typical, "worst coefficient": worst}

    return chain_costs(partial(var.like_the_peer, var.table(name)), effective_draws, draws, seeds)


def likelihoods():
    rows = [likelihood.measure(task, with_peer=False) for task in likelihood.TASKS]
    return {f"{row['task']}, {figure}": row[figure] for row in rows for figure in ("cold s", "warm ms")}


def long_series(dates, draws):
    found = length.measure(dates, "basic", {"method": "transport", "draws": draws, "warmup": 200, "chains": 1}, True)
    return {name: found[name] for name in ("ns/date/sweep", "MB")}


def default_call():
    import svjax

    svjax.sample(series("gbp"))


def reading():
    return {"s": many.read_rows(100_000)["seconds"]}


def large_var():
    return {name: value for name, value in var.large_call(20).items() if name != "failed"}


def inside(function, *arguments):
    """A job whose worker reports its own costs."""
    return partial(in_worker, function, *arguments)


def processes(function, *arguments, later=1, cores=1):
    """A job that is timed as whole processes: the first one with an empty cache, and then later ones."""

    def job(**options):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(in_worker, function, *arguments, cores=cores, SVJAX_CACHE_DIR=cache, **options)
            first, *others = (timed(run)[1] for _ in range(1 + later))
        return {"first process, s": first} | ({"later process, s": median(others)} if others else {})

    return job


GROUPS = {
    "waiting": {
        "working day": processes(working_day.day),
        "fit with leverage": processes(working_day.one_fit, later=3),
        "backtest": processes(working_day.one_backtest),
        "default call on gbp": processes(default_call, later=3),
        "warm fit and evidence": inside(working_day.warm_calls),
    },
    "series": {name: inside(series_chain, name, "basic", "transport", 20_000) for name in ("gbp", "usd")}
    | {
        f"spy, {model}": inside(series_chain, "spy", model, "transport", 20_000)
        for model in [*list(MODELS)[1:], *richer.PAIRS]
    }
    | {
        "gbp, Gibbs": inside(series_chain, "gbp", "basic", "gibbs", 10_000),
        "spy, both, Gibbs": inside(series_chain, "spy", "both", "gibbs", 1000),
        "gbp, NUTS": inside(series_chain, "gbp", "basic", "nuts", 3000),
    },
    "size": {
        "10,000 dates": inside(long_series, 10_000, 4000),
        "100,000 dates": inside(long_series, 100_000, 1000),
        "23 currencies, two cores": processes(many.sample_currencies, later=0, cores=2),
        "reading 100,000 rows": inside(reading),
    },
    "likelihood": {"gbp": inside(likelihoods)},
    "factor": {
        "dow": inside(factor_chain, "dow", 3000, [1]),
        "ecb": inside(factor_chain, "ecb", 1500, [1]),
        "six, default call": processes(factor.default_on, "six", 0, later=0),
        "dow, default call": processes(factor.default_on, "dow", 0, later=0),
    },
    "var": {
        "macro5": inside(var_chain, "macro5", 10_000, SEEDS),
        "macro21": inside(var_chain, "macro21", 2000, [1]),
        "macro5, default call": processes(var.default_call, "macro5", later=3),
        "50 series": inside(large_var),
    },
}


def compare(job, sources, rounds, python):
    """Yield a row for each of a job's figures. The sides change places each round, in case the machine drifts."""
    runs = {side: [] for side in sources}
    for number in range(rounds):
        for side in list(sources)[:: -1 if number % 2 else 1]:
            runs[side].append(job(source=sources[side], python=python))
    for figure in runs["release"][0]:
        before, now = (median(run[figure] for run in runs[side]) for side in ("release", "checkout"))
        yield {"figure": figure, "release": before, "checkout": now, "ratio": now / before}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--only", default="", help="run only the jobs whose names contain this")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--python", default=sys.executable, help="the interpreter, to choose the version of JAX")
    options = parser.parse_args()
    with release_source(LATEST_RELEASE) as release:
        sources = {"release": release, "checkout": ROOT}
        for source in sources.values():
            write_bytecode(options.python, source)
        for group in options.groups or GROUPS:
            jobs = {name: job for name, job in GROUPS[group].items() if options.only in name}
            rows = [
                {"job": name, **row}
                for name, job in jobs.items()
                for row in compare(job, sources, options.rounds, options.python)
            ]
            report(f"release_{group}", rows, release=LATEST_RELEASE)


if __name__ == "__main__":
    main()
