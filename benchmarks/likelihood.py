"""The likelihood methods beside their peers, on the pound series and one core.

Warm times are medians of repeated public calls, alternating with the peer's. The cold time is the
first call in a new process, with import and compilation. `spread` is the standard deviation over seeds.

    python -m benchmarks.likelihood
"""

from importlib.util import find_spec

import numpy as np

from benchmarks import likelihood_peers as peers
from benchmarks.common import (
    add_interpreters,
    environment,
    in_worker,
    parser_for,
    peak_megabytes,
    report,
    series,
    timed,
)

PARAMS = {"mu": -0.91933, "phi": 0.97413, "sigma": 0.17147}
# Each task's peer package, number of repeats, and particles.
TASKS = {
    "qmle": ("statsmodels", 15, None),
    "exact": ("statsmodels", 15, None),
    "csir 200": ("particles", 40, 200),
    "csir 1000": ("particles", 40, 1000),
    "smle 200": ("scipy", 5, 200),
    "smle 1000": ("scipy", 5, 1000),
}


def measure(task, with_peer=True):
    y, (package, repeats, count), method = series("gbp"), TASKS[task], task.split()[0]

    def ours(seed):
        import svjax

        if method == "csir":
            return svjax.loglik(y, PARAMS, method="csir", particles=count, seed=seed)
        return svjax.fit(y, method=method, particles=count, seed=seed).params["sigma"]

    def theirs(seed):
        if method == "csir":
            return peers.particles_loglik(y, PARAMS, count)
        return peers.numpy_smle(y, count, seed)[2] if method == "smle" else peers.statsmodels_fit(y)[0]

    row = {"task": task, "cold s": timed(ours, 0)[1], "jax": environment()["jax"]}
    sides = [ours, theirs] if with_peer and find_spec(package) else [ours]
    runs = np.array([[timed(side, seed) for side in sides] for seed in range(repeats + 1)])[1:]
    seconds, spread = np.median(runs[..., 1], axis=0), runs[..., 0].std(axis=0, ddof=1)
    row |= {"warm ms": 1e3 * seconds[0], "spread": spread[0]}
    if len(sides) == 1:
        return row | {"peer": f"{package} is not installed"}
    return row | {
        "peer": package,
        "peer ms": 1e3 * seconds[1],
        "peer spread": spread[1],
        "ratio": seconds[1] / seconds[0],
    }


def gradient_memory():
    """The peak memory of the CSIR likelihood's reverse-mode gradient at 10,000 dates and 2,000 particles."""
    import jax

    import svjax

    y = svjax.simulate(10_000, PARAMS)["y"].to_numpy()
    with jax.enable_x64(True):
        gradient = jax.grad(lambda params: svjax.kernels.particle.csir(jax.random.key(0), params, y, 2000).loglik)
        jax.block_until_ready(jax.jit(gradient)(svjax.Params(**PARAMS)))
    return peak_megabytes()


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    add_interpreters(parser)
    options = parser.parse_args()
    rows = [in_worker(measure, task, python=python) for task in options.tasks for python in options.python]
    rows.append({"task": "csir gradient", "MB": in_worker(gradient_memory)})
    report("likelihood", rows, lambda table: {"warm ms": table.pivot_table("warm ms", "task", "jax")})


if __name__ == "__main__":
    main()
