"""The filters on a user's own model, on one core: their speed, their memory, and their score beside pypomp's.

    python -m benchmarks.particle_filters
    python -m benchmarks.particle_filters --tasks heston gbp --keys 30

`restated` times the basic model as a `StateSpace` against its `Params`, in alternation. `heston` and `gbp` need pypomp.
They give the score's mean squared error times the seconds of one value and gradient, in float32. Each parameter's error
is measured in the score's own standard deviation over series, so that no choice of units favours anyone. A few
keys make most of the particle filters' error on `heston`, so the median squared error stands beside the mean.
"""

import importlib.util
import time
from functools import partial

import numpy as np

from benchmarks.common import TYPICAL, in_worker, parser_for, peak_megabytes, report, series

PARTICLES = 1000
POINTS = 96
ALPHAS = (0.8, 0.9, 0.95, 0.97, 0.99, 1.0)


def cpu_seconds(function, *arguments):
    """A JAX function's result, and the processor's time for it. On one core a busy machine hardly changes that."""
    import jax

    start = time.process_time()
    found = jax.block_until_ready(function(*arguments))
    return found, time.process_time() - start


def basic_space(by_scipy=False):
    """The basic model as a StateSpace: with the built-in formula for the density, or with a general normal one."""
    import jax.numpy as jnp
    from jax.scipy.stats import norm

    import svjax

    def log_density(y, h, theta, x):
        return norm.logpdf(y, 0, jnp.exp(h / 2)) if by_scipy else -0.5 * (h + y**2 * jnp.exp(-h) + np.log(2 * np.pi))

    return svjax.StateSpace(
        lambda theta: (theta["mu"], theta["sigma"] / jnp.sqrt(1 - theta["phi"] ** 2)),
        lambda y, h, theta, x: (theta["mu"] + theta["phi"] * (h - theta["mu"]), theta["sigma"]),
        log_density,
        TYPICAL,
    )


def restated(dtype):
    """The speed of the restated model as a share of the built-in one's, on 1,000 dates."""
    import jax

    import svjax
    from svjax.kernels import particle, quadrature, simulate

    jax.config.update("jax_enable_x64", dtype == "float64")
    key, models = jax.random.key(0), [svjax.Params(**TYPICAL), basic_space(), basic_space(by_scipy=True)]
    y = simulate(key, models[0], 1000)[0]
    logliks = {
        "sir": lambda model: particle.sir(key, model, y, PARTICLES).loglik,
        "csir": lambda model: particle.csir(key, model, y, PARTICLES).loglik,
        "quadrature": lambda model: quadrature.loglik(model, y, np.linspace(-6, 4, 64)),
    }
    logliks["csir gradient"] = jax.grad(logliks["csir"])
    logliks["posterior_grid"] = lambda model: quadrature.posterior_grid(model, y, 48)
    rows = []
    for name, loglik in logliks.items():
        compiled = jax.jit(loglik)
        seconds = np.array([[cpu_seconds(compiled, model)[1] for model in models] for _ in range(16)])[1:]
        speeds = np.median(seconds[:, :1] / seconds, axis=0)
        row = {"task": f"restated {name}", "dtype": dtype, "ms": 1e3 * np.median(seconds[:, 0])}
        rows.append(row | {"speed": speeds[1], "speed by norm.logpdf": speeds[2]})
    return rows


def memory(name):
    """The process's peak memory for a restated model's gradient, at 10,000 dates and 2,000 particles in float64."""
    import jax

    import svjax

    jax.config.update("jax_enable_x64", True)
    key, run = jax.random.key(0), getattr(svjax.kernels.particle, name)
    y = svjax.kernels.simulate(key, svjax.Params(**TYPICAL), 10_000)[0]
    jax.block_until_ready(jax.jit(jax.grad(lambda space: run(key, space, y, 2000).loglik))(basic_space()))
    return [{"task": f"{name} gradient", "dtype": "float64", "MB": peak_megabytes()}]


def scores(name, keys):
    """Each filter's errors in the log-likelihood and the score, with its cost beside that of pypomp's best alpha."""
    import jax

    from benchmarks import pypomp_models
    from svjax.kernels import particle, quadrature

    with jax.enable_x64(True):
        pair = pypomp_models.heston() if name == "heston" else pypomp_models.basic(series(name), -0.9, 0.97, 0.18)
        exact, dated_scores = pypomp_models.exact_values(pair)
    position = pair.position.astype("float32")
    score, sd = dated_scores.sum(axis=0), np.sqrt(np.sum(dated_scores**2, axis=0))

    def sir(position, key, discount, **options):
        return particle.sir(key, pair.model_at(position), pair.y, PARTICLES, discount=discount, **options).loglik

    def on_grids(position, *_):
        model = pair.model_at(position)
        return quadrature.loglik(model, pair.y, quadrature.posterior_grid(model, pair.y, POINTS))

    filters = {
        "csir": (lambda position, key, _: particle.csir(key, pair.model_at(position), pair.y, PARTICLES).loglik, [1.0]),
        "sir": (sir, [0.97, 1.0]),
        "sir by density": (partial(sir, gradient="density"), [0.97, 1.0]),
        "quadrature": (on_grids, [1.0]),
        "pypomp": (pypomp_models.pypomp_loglik(pair, PARTICLES), ALPHAS),
    }
    rows = []
    for label, (loglik, alphas) in filters.items():
        compiled = jax.jit(jax.value_and_grad(loglik))
        cpu_seconds(compiled, position, jax.random.key(0), 1.0)
        for alpha in alphas:
            seeds = range(2 if label == "quadrature" else keys)  # The quadrature has no use for a key.
            runs = [cpu_seconds(compiled, position, jax.random.key(seed), alpha) for seed in seeds]
            values, found = (np.array([run[0][place] for run in runs], float) for place in range(2))
            seconds, errors = np.median([run[1] for run in runs]), np.mean(((found - score) / sd) ** 2, axis=1)
            row = {"task": f"{name} {label}", "alpha": alpha, "ms": 1e3 * seconds, "loglik bias": values.mean() - exact}
            row |= {"loglik sd": values.std(ddof=1), "median error": np.median(errors), "MSE": errors.mean()}
            rows.append(row | {"cost": errors.mean() * seconds})
    best = min(row["cost"] for row in rows if row["task"].endswith("pypomp"))
    return [row | {"cost / pypomp's best": row["cost"] / best} for row in rows]


def main():
    parser = parser_for(__doc__)
    tasks = ["restated", "memory", "gbp", "heston"]
    parser.add_argument("--tasks", nargs="+", choices=tasks, default=tasks)
    parser.add_argument("--keys", type=int, default=16, help="how many random keys each error rests on")
    options = parser.parse_args()
    rows = []
    for task in options.tasks:
        if task == "restated":
            rows += in_worker(restated, "float32") + in_worker(restated, "float64")
        elif task == "memory":
            rows += in_worker(memory, "csir") + in_worker(memory, "sir")
        elif importlib.util.find_spec("pypomp"):
            rows += in_worker(scores, task, options.keys)
        else:
            print(f"pypomp isn't installed, so {task} is left out. Install it with: pip install pypomp")
    report("particle_filters", rows)


if __name__ == "__main__":
    main()
