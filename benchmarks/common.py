"""What the benchmarks share: the real series, pinned worker processes, and the record of a run."""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("SVJAX_SHARED", ROOT.parent / "shared"))
OUTPUT = ROOT / "benchmarks" / "output"
RELEASE = "15cb1c7"
TYPICAL = {"mu": -1.0, "phi": 0.97, "sigma": 0.2}
MODELS = {"basic": {}, "t": {"errors": "t"}, "leverage": {"leverage": True}, "both": {"errors": "t", "leverage": True}}


def _own_device():
    """The platform and the kind of the device that JAX computes on in this process."""
    import jax

    (device,) = jax.device_put(0).devices()
    known_as = [name for name in ("cuda", "rocm") if name in device.client.platform_version.lower()]
    return known_as[0] if known_as else device.platform, device.device_kind


@cache
def _workers_device(platforms):
    """The device that a new process gets under this JAX_PLATFORMS. Starting JAX here would slow and swell workers."""
    code = "import json; from benchmarks.common import _own_device; print(json.dumps(_own_device()))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().splitlines()[-1])
    return tuple(json.loads(done.stdout.splitlines()[-1]))


def used_device():
    """The platform, such as cpu or cuda, and the kind of the device that the benchmark really computes on."""
    return _own_device() if "jax" in sys.modules else _workers_device(os.environ.get("JAX_PLATFORMS"))


def use_device(name):
    """Make this process and its workers compute on a JAX platform, and refuse one that isn't there."""
    os.environ["JAX_PLATFORMS"] = name
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Workers may share a GPU with this process.
    if "jax" in sys.modules:  # JAX reads its environment only when it is imported.
        sys.modules["jax"].config.update("jax_platforms", name)
    try:
        found, _ = used_device()
    except (RuntimeError, AssertionError) as error:
        raise argparse.ArgumentTypeError(f"JAX finds no {name} device here. {error}") from None
    if found != name:
        raise argparse.ArgumentTypeError(f"{name} was asked for, but JAX computes on {found}.")
    return name


def plain_parser(description):
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)


def parser_for(description):
    """A parser with --device, which this process and its workers then compute on."""
    parser = plain_parser(description)
    parser.add_argument("--device", type=use_device, default="cpu", help="a JAX platform, such as cpu or cuda")
    return parser


def add_interpreters(parser):
    parser.add_argument("--python", nargs="+", default=[sys.executable], help="interpreters, to compare JAX versions")


def shared(name):
    if not (SHARED / name).exists():
        sys.exit(f"This benchmark needs {name}. Point SVJAX_SHARED at the folder of reference data.")
    return SHARED / name


def reference(section):
    return json.loads(shared("reference.json").read_text())[section]


def series(name):
    """gbp, cpi, usd, spy, or a currency of ecb.csv in capitals; demeaned."""
    if name == "cpi":
        y = np.loadtxt(shared("data/uscpi.csv"))
    elif name == "spy":
        y = 100 * pd.read_csv(shared("data/spy.csv"))["log_return"].to_numpy()
    else:
        file, column = ("xrates.csv", "USXUK") if name == "gbp" else ("ecb.csv", name.upper())
        y = 100 * np.diff(np.log(pd.read_csv(shared(f"data/{file}"))[column].to_numpy()))
    return y - y.mean()


def timed(function, *args, **kwargs):
    """The function's result and its wall time in seconds."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def bulk_ess(draws):
    """ArviZ's bulk effective sample size of draws [chains, draws]."""
    import arviz

    return float(arviz.ess(np.atleast_2d(draws), method="bulk"))


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def run_pinned(command, cores=1, **environment):
    """Run a command on the first few cores, and return what it prints. It has no cache unless it is given one."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    done = subprocess.run(
        list(map(str, command)),
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        env={**os.environ, "SVJAX_CACHE_DIR": "off", "PYTHONDONTWRITEBYTECODE": "", **environment},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


@contextmanager
def release_source(commit=RELEASE):
    """A folder with the package as it was released, by default for the first time."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit, "svjax"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield folder


def write_bytecode(python, source):
    """Do what installing a package does, so that no timed process has to."""
    run_pinned([python, "-m", "compileall", "-q", Path(source, "svjax")])


def in_worker(function, *arguments, python=sys.executable, cores=1, source=ROOT, **environment):
    """Call a benchmark's function in a new, pinned process, with svjax from `source`. Values pass as JSON."""
    module = f"benchmarks.{Path(function.__code__.co_filename).stem}"
    call = f"module.{function.__name__}(*json.loads(sys.argv[1]))"
    code = f"import json, sys; sys.path.insert(0, {str(source)!r}); import {module} as module; "
    code += f"print(json.dumps({call}, default=float))"
    output = run_pinned([python, "-c", code, json.dumps(arguments)], cores, **environment)
    return json.loads(output.splitlines()[-1])


def environment():
    """The versions and hardware behind a figure."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    processor = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.processor())
    versions = {"svjax": import_module("svjax").__version__}
    versions |= {name: version(name) for name in ("jax", "numpy", "numpyro")}
    versions["device"], versions["hardware"] = used_device()
    return {"processor": processor, "cores": os.cpu_count(), "python": platform.python_version(), **versions}


def draw(name, panels, facts):
    """Save a plot. Each panel is a table: a line for each column against a numeric index, or else bars."""
    from matplotlib.figure import Figure

    figure = Figure((5.5 * len(panels), 4.5), layout="constrained")
    for axes, (title, table) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        if table.index.dtype.kind in "if":
            table.plot(ax=axes, title=title, loglog=True, marker="o")
        else:
            table.plot.barh(ax=axes, title=title, logx=True)
    figure.supxlabel(", ".join(f"{key} {value}" for key, value in facts.items()), size=6)
    figure.savefig(OUTPUT / f"{name}.png", dpi=120)


def report(name, rows, plot=None, **facts):
    """Print the rows, and save them as JSON with the environment. `plot` maps their table to panels."""
    OUTPUT.mkdir(exist_ok=True)
    record = {"environment": environment(), **facts, "rows": rows}
    (OUTPUT / f"{name}.json").write_text(json.dumps(record, indent=1, default=float))
    print(pd.DataFrame(rows).to_string(index=False, float_format=lambda value: f"{value:.4g}"))
    print(record["environment"])
    if plot is not None:
        draw(name, plot(pd.DataFrame(rows)), record["environment"])
