"""Run R's stochvol and stochvolTMB, where they are installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import run_pinned


def absent(package="stochvol"):
    return f"R's {package} is not installed, so there is nothing to compare with."


def installed_version(package="stochvol"):
    """The package's version, or None."""
    if shutil.which("Rscript") is None:
        return None
    code = f'cat(format(packageVersion("{package}")))'
    done = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True)
    return None if done.returncode else done.stdout


def time_to(wanted, ess, seconds):
    """The time to so many effective draws, from a run of 20,000 draws after 1,000."""
    return seconds * (1000 + 20_000 * wanted / ess) / 21_000


def sample(y, model="basic", seed=0, draws=20_000, dates=(), cores=1):
    """One chain's draws after 1,000 of warm-up, and the seconds that the call took inside R."""
    with tempfile.TemporaryDirectory() as folder:
        data, output = Path(folder, "y.txt"), Path(folder, "draws.csv")
        np.savetxt(data, y)
        script = Path(__file__).with_suffix(".R")
        printed = run_pinned(["Rscript", script, data, output, model, seed, draws, *(d + 1 for d in dates)], cores)
        return pd.read_csv(output), float(printed.split()[-1])


def fit_by_laplace(y, model):
    """The seconds that stochvolTMB's fit, with its standard errors, took inside R."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(data := Path(folder, "y.txt"), y)
        return float(run_pinned(["Rscript", Path(__file__).with_name("stochvolTMB.R"), data, model]).split()[-1])
