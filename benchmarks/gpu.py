"""Time svjax on a GPU beside this machine's CPU, and check that the two give the same answers.

    python -m benchmarks.gpu                                # everything, in both precisions
    python -m benchmarks.gpu csir transport sample_many --dtype float64 --batch 1 4096

A kernel, an estimator or a chain of sweeps runs on the GPU as a batch under `vmap`. The CPU makes the same calls one
after another, which suits it best, so `CPU ms` and `device ms` are the times for each member of the batch. Divide the
first by your cores if you would use them all. The verbs do use them all, and their times are for the whole call.
Compilation is timed apart. Without a GPU, a second CPU device stands in, with the GPU's form of the scans. Its times
say nothing about a GPU.

`gap` is the largest difference between the answers, over what rounding or Monte Carlo error allows. The exit status is
1 if any gap is above 1.
"""

import argparse
import sys
import warnings
from contextlib import contextmanager
from statistics import median

import jax
import numpy as np
import pandas as pd
from scipy import stats

import svjax
from benchmarks import workloads
from benchmarks.common import TYPICAL, plain_parser, report, timed
from benchmarks.workloads import Call

SWEEPS = 100
ANSWERS = 16  # Of each call, from as many keys.
TIMED_RUNS = 3
# The share of an answer's size by which rounding may move it. A search stops within its own tolerance.
ROUNDING = {"float64": 1e-5, "float32": 5e-3}
SEARCH = 0.02
FALSE_ALARMS = 1e-4  # The chance that Monte Carlo error alone makes one call's answers disagree.
NO_GPU = "There is no GPU here, so a second CPU device stands in. Its times say nothing about a GPU."


def second_device(platform):
    """The device to compare with the first CPU device: one of this platform, or else any accelerator, or a stand-in."""
    if platform is None:
        platform = jax.default_backend()
    try:
        return jax.devices(platform)[1 if platform == "cpu" else 0]
    except RuntimeError as error:
        raise argparse.ArgumentTypeError(f"JAX finds no {platform} device here. {error}") from None


@contextmanager
def on(device, is_second):
    stands_in = is_second and device.platform == "cpu"
    with jax.default_device(device), svjax.kernels.scans("associative" if stands_in else None):
        yield


def chain_of(make):
    """The call of a chain of sweeps, whose answers are its last state's mean log variance and that of its squares."""

    def chain(key, sampler, *series):
        def sweep(state, key):
            return sampler.step(key, state, *series)[0], None

        h = jax.lax.scan(sweep, sampler.init(*series), jax.random.split(key, SWEEPS))[0].h
        return h.mean(), (h**2).mean()

    return Call(chain, make(), branches=True)


def first_answers(output, batch):
    """The numbers [members, numbers] in the output of a batch, for no more members than are compared."""
    return np.hstack([np.asarray(leaf).reshape(batch, -1)[:ANSWERS] for leaf in jax.tree.leaves(output)]).astype(float)


def run(call, batch, device):
    """A call's answers [ANSWERS, numbers], its seconds for each member of the batch, and the seconds of compiling."""
    function, inputs, _ = call if batch == 1 else workloads.batched(call, batch)
    inputs = jax.device_put(inputs, device)
    # Member j of any batch has the key j, on both devices.
    seeds = np.arange(max(TIMED_RUNS, -(-ANSWERS // batch)) * batch).reshape(-1, batch)
    keys = [jax.random.key(own[0]) if batch == 1 else jax.vmap(jax.random.key)(own) for own in seeds]
    compiled, compiling = timed(lambda: jax.jit(function).lower(keys[0], *inputs).compile())
    answers, seconds = [], []
    for key in keys:
        output, taken = timed(lambda key=key: jax.block_until_ready(compiled(key, *inputs)))
        assert all(leaf.devices() == {device} for leaf in jax.tree.leaves(output))
        answers.append(first_answers(output, batch))
        seconds.append(taken)
    return np.vstack(answers)[:ANSWERS], median(seconds) / batch, compiling


def gap_between(ours, theirs, tolerance, branches):
    """The largest difference of two devices' answers [keys, numbers] over the allowed one, or NaN if any isn't finite.

    With the same keys they differ only by rounding. Where that can send a call another way, the mean difference over
    the keys may also have its Monte Carlo error. A number that both always lack is skipped, such as the standard error
    of an estimate on a boundary.
    """
    is_absent = ~np.isfinite([ours, theirs]).any(axis=(0, 1))
    if is_absent.all():
        return np.nan
    ours, theirs = ours[:, ~is_absent], theirs[:, ~is_absent]
    difference = ours - theirs
    allowed = tolerance * (1 + np.abs(theirs).max(axis=0))
    if not branches:
        return np.max(np.abs(difference) / allowed)
    critical = stats.t.isf(FALSE_ALARMS / 2 / difference.shape[1], len(difference) - 1)
    return np.max(np.abs(difference.mean(axis=0)) / (allowed + critical * stats.sem(difference)))


def call_rows(options, cpu, device):
    for dtype in options.dtype:
        with jax.enable_x64(dtype == "float64"):
            makers = workloads.makers(chain_of, dtype, options.dates, options.particles)
            for name in chosen(options, makers):
                with on(cpu, False):
                    call = makers[name]()
                    expected, cpu_seconds, _ = run(call, 1, cpu)
                tolerance = SEARCH if name.startswith("estimators") else ROUNDING[dtype]
                for batch in options.batch:
                    row = {"work": name, "dtype": dtype, "batch": batch, "CPU ms": 1e3 * cpu_seconds}
                    try:
                        with on(device, True):
                            answers, seconds, compiling = run(call, batch, device)
                    except jax.errors.JaxRuntimeError as error:
                        if "RESOURCE_EXHAUSTED" not in str(error):
                            raise
                        print(f"{name} in {dtype} doesn't fit into the device's memory as a batch of {batch}.")
                        continue
                    gap = gap_between(answers, expected, tolerance, call.branches)
                    yield row | {"device ms": 1e3 * seconds, "compile s": compiling, "gap": gap}


def verbs(options):
    """For each verb by name, its number of series and a call that gives estimates with their allowed errors."""
    table = pd.DataFrame({j: svjax.simulate(options.dates, TYPICAL, seed=j)["y"] for j in range(options.series)})

    def sample():
        summary = svjax.sample(table[0]).summary()
        return summary["mean"], summary["mcse"]

    def sample_many():
        summary = svjax.sample_many(table)
        return summary["estimate"], summary["sd"] / np.sqrt(summary["ess_bulk"])

    def fit():
        estimate = svjax.fit(table[0])
        return estimate.params, SEARCH * estimate.std_err

    def fit_many():
        summary = svjax.fit_many(table)
        return summary["estimate"], SEARCH * summary["sd"]

    many = options.series
    return {"sample": (1, sample), "fit": (1, fit), "sample_many": (many, sample_many), "fit_many": (many, fit_many)}


def verb_rows(options, cpu, device):
    found = verbs(options)
    for name in chosen(options, found):
        count, verb = found[name]
        runs = []
        for place, is_second in ((cpu, False), (device, True)):
            with on(place, is_second), warnings.catch_warnings(action="ignore", category=svjax.SvjaxWarning):
                first_seconds = timed(verb)[1]
                runs.append(timed(verb))
        ((expected, expected_error), cpu_seconds), ((answers, error), seconds) = runs
        # An estimate on a boundary has no standard error, and is compared as it is.
        allowed = stats.norm.isf(FALSE_ALARMS / 2 / len(answers)) * np.hypot(error, expected_error).fillna(SEARCH)
        row = {
            "work": name,
            "dtype": "float64",
            "batch": count,
            "CPU ms": 1e3 * cpu_seconds,
            "device ms": 1e3 * seconds,
        }
        gap = np.max(np.asarray(abs(answers - expected) / allowed))
        yield row | {"compile s": max(first_seconds - seconds, 0), "gap": gap}


def chosen(options, names):
    return [name for name in names if name in options.names or not options.names]


def main():
    parser = plain_parser(__doc__)
    parser.add_argument("names", nargs="*", help="the kernels, estimators, samplers and verbs, by default all")
    parser.add_argument("--device", help="a JAX platform, such as cuda; by default any that isn't the CPU")
    parser.add_argument("--dtype", nargs="+", choices=["float64", "float32"], default=["float64", "float32"])
    parser.add_argument("--batch", nargs="+", type=int, help="by default 1, 32 and 1024, or 4 on a stand-in")
    parser.add_argument("--series", type=int, help="for the verbs of many series; by default 256, or 4 on a stand-in")
    parser.add_argument("--dates", type=int, default=workloads.DATES)
    parser.add_argument("--particles", type=int, default=workloads.PARTICLES)
    options = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", 2)
    try:
        device = second_device(options.device)
    except argparse.ArgumentTypeError as error:
        parser.error(str(error))
    cpu = jax.devices("cpu")[0]
    stands_in = device.platform == "cpu"
    options.batch = options.batch or ([4] if stands_in else [1, 32, 1024])
    options.series = options.series or (4 if stands_in else 256)
    known = [*workloads.makers(chain_of, "float64", options.dates, 1), "sample", "fit", "sample_many", "fit_many"]
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"{unknown[0]!r} is none of {', '.join(map(repr, known))}")
    print(NO_GPU if stands_in else f"Comparing {device.device_kind} with the CPU.")
    rows = []
    for part in (call_rows, verb_rows):
        for row in part(options, cpu, device):
            rows.append(row | {"speed-up": row["CPU ms"] / row["device ms"], "agrees": bool(row["gap"] <= 1)})
            print(rows[-1], flush=True)
    with jax.default_device(device):
        report("gpu", rows, stands_in=stands_in, dates=options.dates)
    disagreeing = sorted({row["work"] for row in rows if not row["agrees"]})
    if disagreeing:
        sys.exit(f"The answers DISAGREE for {', '.join(disagreeing)}.")
    print("The answers agree.", NO_GPU if stands_in else "")


if __name__ == "__main__":
    main()
