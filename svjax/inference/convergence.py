"""Judge whether a run's draws can be trusted."""

import numpy as np

from svjax.errors import BoundaryWarning, Caveat, ConvergenceWarning
from svjax.model.params import ABSURD_SIGMA
from svjax.runtime import diagnostics

_HIGHEST_R_HAT, _FEWEST_EFFECTIVE_PER_CHAIN = 1.01, 100
_WANTED_EFFECTIVE = 1000
_LOWEST_PATH_ACCEPTANCE = 0.05


def _mixing_faults(name: str, draws: np.ndarray) -> list[str]:
    ess, r_hat = diagnostics.ess_bulk(draws), diagnostics.r_hat(draws)
    if np.isnan(ess):
        return [f"{name} has too few distinct draws to judge"]
    faults = [f"{name} has R-hat {r_hat:.3f}"] * (r_hat > _HIGHEST_R_HAT)
    return faults + [f"{name} has {ess:.0f} effective draws"] * (ess < _FEWEST_EFFECTIVE_PER_CHAIN * len(draws))


def wants_more(free: dict[str, np.ndarray]) -> bool:
    """Whether a run of no stated length should go on."""
    return any(
        diagnostics.ess_bulk(draws) < max(_WANTED_EFFECTIVE, _FEWEST_EFFECTIVE_PER_CHAIN * len(draws))
        or diagnostics.r_hat(draws) >= _HIGHEST_R_HAT
        for draws in diagnostics.components(free).values()
    )


def judge_draws(free: dict[str, np.ndarray], stats: dict[str, np.ndarray], is_variance: bool = True) -> list[Caveat]:
    """Caveats about the draws [chains, draws, ...] of the free parameters. Unless `is_variance`, h has any scale."""
    caveats = []
    faults = [fault for name, draws in diagnostics.components(free).items() for fault in _mixing_faults(name, draws)]
    if "path_acceptance" in stats and stats["path_acceptance"].mean(axis=1).min() < _LOWEST_PATH_ACCEPTANCE:
        faults.append("the volatility path hardly moves")
    if faults:
        message = f"The chains have not converged: {'; '.join(faults)}. Raise draws and warmup."
        caveats.append(Caveat(ConvergenceWarning, message))
    if divergent := np.count_nonzero(stats.get("diverging", 0)):
        message = (
            f"{divergent:,} of {stats['diverging'].size:,} draws followed a divergent trajectory, so part of the "
            "posterior may be missed. Compare with another method."
        )
        caveats.append(Caveat(ConvergenceWarning, message))
    if "sigma" in free and free["sigma"].size >= _FEWEST_EFFECTIVE_PER_CHAIN:
        low, median = np.quantile(free["sigma"], [0.025, 0.5])
        if is_variance and median > ABSURD_SIGMA:
            message = f"sigma ran off to {median:.3g}. Look for zeros, repeated values or errors in the data."
            caveats.append(Caveat(ConvergenceWarning, message))
        elif low < 0.2 * median:  # A density that is flat at zero gives 0.05; one that avoids zero, over 0.4.
            message = (
                "The posterior of sigma reaches the boundary at 0: the data show little sign of changing "
                "volatility, and phi mostly reflects its prior."
            )
            caveats.append(Caveat(BoundaryWarning, message))
    return caveats
