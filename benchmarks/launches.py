"""Compile svjax for an H100 with XLA's own GPU back end, and count the kernels that one call launches.

This needs no GPU, and runs nothing on one. It needs JAX's build for CUDA, which takes 4.6 GB:

    pip install "jax[cuda13]"
    python -m benchmarks.launches                           # everything, in both precisions
    python -m benchmarks.launches csir --batch 1 8 512      # how the counts grow with the batch
    python -m benchmarks.launches csir --particles 100 1000 10000

`decisions` are the branches and the loops of unknown length, for each of which the host waits for a value. Such a
loop counts as one turn, so where there are `open loops` the counts are usually too low. Anything that doesn't compile
is listed, and makes the exit status 1.
"""

import itertools
import os
import sys
from functools import cache

import jax
from jax.experimental import topologies

import svjax
from benchmarks import hlo, workloads
from benchmarks.common import plain_parser, report, timed, use_device
from benchmarks.workloads import Call

TARGET = "NVIDIA H100 80GB HBM3"
# The card's figures, by the names of XLA's GpuDeviceInfoProto.
_CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_929_347_584,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
# Both of these would ask a real card: to time alternative kernels, and for the scratch memory of a library's sort.
_XLA_FLAGS = "--xla_gpu_autotune_level=0 --xla_gpu_enable_cub_radix_sort=false"


@cache
def _on_the_card():
    """The sharding that puts an argument on an H100 which is only described."""
    figures = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    description = (
        f'platform_name: "CUDA" device_description_str: "{TARGET}" runtime_version {{ major: 13 }} '
        "dnn_version_info { major: 9 minor: 29 } "
        f"gpu_device_info {{ cuda_compute_capability {{ major: 9 }} {figures} }}"
    )
    try:
        topology = topologies.get_topology_desc(platform="cuda", target_config=description, topology="1x1x1")
    except (RuntimeError, NotImplementedError) as error:
        sys.exit(f'JAX can\'t compile for CUDA here. Install "jax[cuda13]". ({error})')
    return jax.sharding.NamedSharding(jax.sharding.Mesh(topology.devices, "card"), jax.sharding.PartitionSpec())


def compiled_text(call, batch=1):
    """The program of a batch of calls, as XLA has optimised it for the H100."""
    key = jax.random.key(0)
    if batch > 1:
        call, key = workloads.batched(call, batch), jax.random.split(key, batch)
    shapes = jax.eval_shape(lambda *inputs: inputs, key, *call.inputs)
    placed = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=_on_the_card()), shapes)
    with svjax.kernels.scans("associative"):  # What a GPU gets as the default device, which here is the CPU.
        return jax.jit(call.function).lower(*placed).compile().as_text()


def _sweep(make):
    """The call of one sweep, from a state that has only its shapes."""
    sampler, *series = make()

    def step(key, sampler, state, *series):
        return sampler.step(key, state, *series)

    return Call(step, (sampler, jax.eval_shape(sampler.init, *series), *series))


def rows(options):
    for dtype, particles, batch in itertools.product(options.dtype, options.particles, options.batch):
        with jax.enable_x64(dtype == "float64"):
            for name, make in workloads.makers(_sweep, dtype, options.dates, particles).items():
                if options.names and name not in options.names:
                    continue
                row = {"call": name, "dtype": dtype, "particles": particles, "batch": batch}
                try:
                    text, seconds = timed(compiled_text, make(), batch)
                except (jax.errors.JaxRuntimeError, NotImplementedError) as error:
                    row["error"] = str(error).splitlines()[0]
                else:
                    row |= dict(zip(["launches", "decisions", "open loops"], hlo.count(text), strict=True))
                    row["compile s"] = seconds
                print(row, flush=True)
                yield row


def main():
    parser = plain_parser(__doc__)
    parser.add_argument("names", nargs="*", help="the calls to count, by default all")
    parser.add_argument("--dtype", nargs="+", choices=["float64", "float32"], default=["float64", "float32"])
    parser.add_argument("--batch", nargs="+", type=int, default=[1])
    parser.add_argument("--particles", nargs="+", type=int, default=[workloads.PARTICLES])
    parser.add_argument("--dates", type=int, default=workloads.DATES)
    options = parser.parse_args()
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_XLA_FLAGS}"
    use_device("cpu")
    known = workloads.makers(_sweep, "float64", options.dates, 1)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"{unknown[0]!r} is none of {', '.join(map(repr, known))}")
    _on_the_card()
    found = list(rows(options))
    report("launches", found, compiled_for=TARGET, dates=options.dates)
    sys.exit(any("error" in row for row in found))


if __name__ == "__main__":
    main()
