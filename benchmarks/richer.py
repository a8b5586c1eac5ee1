"""What the richer models cost, on one core.

`rates` is the warm effective draws a second of benchmarks.sampling on spy: for skew beside leverage alone, and for
built-in errors beside the same restated as an Observation. `release` times the first release's models in it and now:
a new process's short run without a cache, which is mostly compilation, and then 10,000 warm sweeps.

    python -m benchmarks.richer rates release
"""

from statistics import median

from benchmarks.common import (
    MODELS,
    ROOT,
    add_interpreters,
    bulk_ess,
    environment,
    in_worker,
    parser_for,
    release_source,
    report,
    series,
    timed,
    write_bytecode,
)
from benchmarks.sampling import DRAWS, WARMUP

PAIRS = {"skew and leverage": "leverage", "restated normal": "basic", "restated t": "t"}


def model_of(name):
    import jax.numpy as jnp
    from jax.scipy.stats import norm, t

    from svjax import Model, Observation, Priors

    def normal(y, h, theta):
        return norm.logpdf(y, scale=jnp.exp(h / 2))

    def student(y, h, theta):
        return t.logpdf(y, theta["nu"], scale=jnp.exp(h / 2) * jnp.sqrt(1 - 2 / theta["nu"]))

    richer = {
        "skew and leverage": {"skew": True, "leverage": True},
        "restated normal": {"observation": Observation(normal)},
        "restated t": {"observation": Observation(student, priors={"nu": Priors().nu})},
    }
    return Model(**(MODELS | richer)[name])


def rates(names, seeds):
    """Each model's rate under each seed. They take turns, so that a drift in the machine's speed hits both."""
    import svjax

    y, models = series("spy"), [model_of(name) for name in names]
    for model in models:
        svjax.sample(y, model, draws=10, warmup=50, chains=1)

    def rate(model, seed):
        posterior, seconds = timed(svjax.sample, y, model, draws=DRAWS, warmup=WARMUP, chains=1, seed=seed)
        return min(map(bulk_ess, posterior.draws.values())) / seconds

    return [[rate(model, seed) for model in models] for seed in seeds], environment()["jax"]


def first_and_warm(name):
    import svjax

    y, model = series("spy"), svjax.Model(**MODELS[name])
    return [timed(svjax.sample, y, model, draws=draws, chains=1)[1] for draws in (10, 10_000)], environment()["jax"]


def rate_rows(python, seeds):
    for name, base in PAIRS.items():
        found, jax = in_worker(rates, [name, base], list(range(1, seeds + 1)), python=python)
        own, other = map(median, zip(*found, strict=True))
        share = median(a / b for a, b in found)
        yield {"model": name, "beside": base, "jax": jax, "ESS/s": own, "other's": other, "share": share}


def release_rows(python):
    with release_source() as release:
        for source in (release, ROOT):
            write_bytecode(python, source)
        for name in MODELS:
            (old, jax), (new, _) = (in_worker(first_and_warm, name, python=python, source=s) for s in (release, ROOT))
            yield {"model": name, "jax": jax} | dict(
                zip(("first, release", "warm, release", "first", "warm"), old + new, strict=True)
            )


def main():
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="+", choices=["rates", "release"])
    parser.add_argument("--seeds", type=int, default=3)
    add_interpreters(parser)
    options = parser.parse_args()
    for part in options.parts:
        rows = (
            rate_rows(python, options.seeds) if part == "rates" else release_rows(python) for python in options.python
        )
        report(f"richer-{part}", [row for own in rows for row in own])


if __name__ == "__main__":
    main()
