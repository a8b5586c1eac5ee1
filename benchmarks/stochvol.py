"""Run R's stochvol, where it is installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import run_pinned

ABSENT = "R's stochvol is not installed, so there is nothing to compare with."


def installed_version():
    """The version of stochvol, or None."""
    if shutil.which("Rscript") is None:
        return None
    done = subprocess.run(["Rscript", "-e", 'cat(format(packageVersion("stochvol")))'], capture_output=True, text=True)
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
