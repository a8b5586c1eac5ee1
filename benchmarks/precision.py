"""The error of float32: posterior means beside those of float64, and the error of the log density.

`z` is the largest difference of a mean in Monte Carlo standard errors, and `shift` is it in posterior standard
deviations. `density error` is the standard deviation of the float32 log density's error over 50 positions.

    python -m benchmarks.precision
"""

import jax
import numpy as np

import svjax
from benchmarks.common import MODELS, TYPICAL, parser_for, report, series


def compare(name, y, model):
    double, single = (
        svjax.sample(y, model, draws=2500, chains=2, dtype=dtype).summary() for dtype in ("float64", "float32")
    )
    shift = (single["mean"] - double["mean"]).abs()
    with jax.enable_x64(True):
        densities = [
            svjax.samplers.log_density(model, y=y.astype(np.float32).astype(dtype)) for dtype in (float, np.float32)
        ]
        points = jax.vmap(densities[0].initial_position)(jax.random.split(jax.random.key(0), 50))
        error = jax.jit(jax.vmap(densities[0]))(points) - jax.jit(jax.vmap(densities[1]))(points.astype(np.float32))
        row = {"series": name, "length": len(y), "density error": float(error.std())}
    return row | {"z": (shift / np.hypot(single["mcse"], double["mcse"])).max(), "shift": (shift / double["sd"]).max()}


def main():
    parser_for(__doc__).parse_args()
    cases = [("gbp", series("gbp"), "basic"), ("spy, t and leverage", series("spy"), "both")]
    cases.append(("simulated", svjax.simulate(30_000, TYPICAL)["y"].to_numpy(), "basic"))
    report("precision", [compare(name, y, svjax.Model(**MODELS[model])) for name, y, model in cases])


if __name__ == "__main__":
    main()
