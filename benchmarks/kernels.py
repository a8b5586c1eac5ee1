"""The kernels and the samplers' steps on any device, over the series' length, the batch size and the particle count.

Compilation is timed apart from running, and every run waits for its result. These are plain `jax.jit` programs, as
a user would write them.

    python -m benchmarks.kernels --device cpu --dtype float32
"""

from statistics import median

import jax
import numpy as np

import svjax
from benchmarks.common import TYPICAL, parser_for, report, timed
from svjax import kernels, samplers

CHAIN = kernels.kalman.Chain(-1.0, 0.7, -0.03, 0.97, 0.04)


def programs(y, particles):
    """Each program as a function of a key and the series."""
    transport, gibbs, start = samplers.transport(y=y), samplers.gibbs(), jax.random.key(0)
    states = jax.jit(transport.init)(key=start), jax.jit(gibbs.init)(y)

    def banded(key, y):
        return kernels.banded.sample(key, kernels.banded.factor(3 + y**2, -1.0, y))

    def in_form(form, program):
        def run(key, y):
            with kernels.scans(form):
                return program(key, y)

        return run

    found = {
        "csir": lambda key, y: kernels.particle.csir(key, svjax.Params(**TYPICAL), y, particles).loglik,
        "transport step": lambda key, y: transport.step(key, states[0]),
        "gibbs step": lambda key, y: gibbs.step(key, states[1], y),
    }
    for form in ("sequential", "associative"):
        found[f"kalman, {form}"] = in_form(form, lambda key, y: kernels.kalman.filter(y, 1 + y**2, CHAIN).loglik)
        found[f"banded, {form}"] = in_form(form, banded)
    return found


def measure(sweep, dtype, length=1000, batch=1, particles=200):
    y = svjax.simulate(length, TYPICAL)["y"].to_numpy(dtype)
    for name, program in programs(y, particles).items():
        if (name == "csir") != (sweep == "particles"):
            continue
        arguments = jax.random.key(0), jax.device_put(y)
        if batch > 1:
            program, arguments = (
                jax.vmap(program),
                (jax.random.split(arguments[0], batch), jax.device_put(np.tile(y, (batch, 1)))),
            )
        compiled, compiling = timed(lambda: jax.jit(program).lower(*arguments).compile())  # noqa: B023
        seconds = median(timed(lambda: jax.block_until_ready(compiled(*arguments)))[1] for _ in range(7))  # noqa: B023
        row = {"sweep": sweep, "program": name, "length": length, "batch": batch, "particles": particles}
        work = length * batch * (particles if name == "csir" else 1)
        yield row | {"compile s": compiling, "run ms": 1e3 * seconds, "ns/value": 1e9 * seconds / work}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--dtype", choices=["float64", "float32"], default="float64")
    parser.add_argument("--length", nargs="*", type=int, default=[1000, 10_000, 100_000])
    parser.add_argument("--batch", nargs="*", type=int, default=[4, 16, 64])
    parser.add_argument("--particles", nargs="*", type=int, default=[200, 1000, 10_000])
    options = parser.parse_args()
    sweeps = {name: values for name in ("length", "batch", "particles") if (values := getattr(options, name))}
    with jax.enable_x64(True):
        rows = [row for name in sweeps for size in sweeps[name] for row in measure(name, options.dtype, **{name: size})]

    def panels(table):
        return {
            f"ns a value by {name}": table[table["sweep"] == name].pivot_table("ns/value", name, "program")
            for name in sweeps
        }

    report("kernels", rows, panels, dtype=options.dtype)


if __name__ == "__main__":
    main()
