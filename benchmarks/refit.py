"""A refit beside a fresh fit of the same data, by the default calls: their sweeps, their seconds and their verdicts.

Yesterday's fit lacks the last few dates. Each seed makes that fit, refits it, and makes a fresh fit. Times are warm.

    python -m benchmarks.refit gbp spy six dow macro5
"""

import warnings
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import factor, var
from benchmarks.common import in_worker, parser_for, report, series, timed

NAMES = ("gbp", "spy", "six", "dow", "macro5")


def case(name):
    """The data, the model, and how many dates are new."""
    import svjax

    if name in ("gbp", "spy"):
        return pd.Series(series(name)), svjax.Model(errors="t", leverage=True) if name == "spy" else svjax.Model(), 20
    if name == "macro5":
        return var.table(name), svjax.VAR(4), 2
    return factor.table(name), svjax.FactorModel(3 if name == "dow" else 2), 10


def cost(call, *arguments, **options):
    """The sweeps of all chains, the seconds and the verdict of a call."""
    from svjax.runtime.chains import Chains

    sweeps, absorb = [], Chains.absorb

    def counting(chains, collected):
        before = chains.progress.sweeps
        absorb(chains, collected)
        sweeps.append((chains.progress.sweeps - before) * chains.plan.chains)

    with mock.patch.object(Chains, "absorb", counting):
        posterior, seconds = timed(call, *arguments, **options)
    return sum(sweeps), seconds, posterior.converged


def compared(name, seeds):
    import svjax

    warnings.simplefilter("ignore", svjax.SvjaxWarning)
    y, model, new = case(name)
    svjax.sample(y.iloc[:-new], model, draws=200, warmup=2, chains=1).refit(y, draws=2)  # This compiles.
    refits, fresh = [], []
    for seed in range(seeds):
        refits.append(cost(svjax.sample(y.iloc[:-new], model, seed=seed).refit, y))
        fresh.append(cost(svjax.sample, y, model, seed=seed))
    shares = np.array(refits, float)[:, :2] / np.array(fresh, float)[:, :2]
    return {
        "data": name,
        "refit sweeps": [row[0] for row in refits],
        "fresh sweeps": [row[0] for row in fresh],
        "median share of sweeps": np.median(shares[:, 0]),
        "refit seconds": np.median([row[1] for row in refits]),
        "fresh seconds": np.median([row[1] for row in fresh]),
        "refits converged": sum(row[2] for row in refits),
    }


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="+", choices=NAMES)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    report("refit", [in_worker(compared, name, options.seeds, cores=2) for name in options.names])
