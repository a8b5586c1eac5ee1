"""Find the chains of a factor model that have settled in a minor mode of the posterior."""

from dataclasses import replace
from typing import Any

import numpy as np

from svjax.models.factor.sampler.adapter import mode_mass
from svjax.runtime.chains import Chains
from svjax.runtime.chunks import run_in_turn

_PROBES = 24  # How often each chain's log mass is measured.
_SWEEPS_BETWEEN = 2
# A gap in log mass is clear if it exceeds both this many standard errors and the least gap.
_STANDARD_ERRORS = 5
_LEAST_GAP = 10.0


def _probe(chains: Chains, states: list[Any], number: int) -> list[Any]:
    """Return the chains' states a few sweeps later, with `number` as the seed. The run doesn't keep those sweeps."""
    plan = replace(chains.plan, draws=1, warmup=0, thin=_SWEEPS_BETWEEN, doublings=0, pause=None, seed=number)
    remaining = iter(states)
    probe = Chains(chains.sampler, lambda _: next(remaining), plan)
    probe.absorb(list(run_in_turn(probe.tasks())))
    return probe.progress.states


def shortfalls(chains: Chains) -> np.ndarray:
    """Return how far the log mass of each chain's mode lies below the best chain's, or NaN if the gap isn't clear."""
    states = chains.progress.states
    masses = []
    for number in range(_PROBES):
        states = _probe(chains, states, number)
        masses.append([float(mode_mass(chains.sampler, state)) for state in states])
    means = np.mean(masses, axis=0)
    squared_errors = np.var(masses, axis=0, ddof=1) / _PROBES
    best = np.argmax(means)
    gaps = means[best] - means
    is_clear = gaps > np.maximum(_STANDARD_ERRORS * np.sqrt(squared_errors + squared_errors[best]), _LEAST_GAP)
    return np.where(is_clear | (np.arange(len(gaps)) == best), gaps, np.nan)
