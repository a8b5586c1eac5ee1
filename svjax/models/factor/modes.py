"""Tell which of a factor model's chains have settled in a minor mode."""

from dataclasses import replace
from typing import Any

import numpy as np

from svjax.models.factor.sampler.adapter import mode_mass
from svjax.runtime.chains import Chains
from svjax.runtime.chunks import run_in_turn

_PROBES, _SWEEPS_BETWEEN = 24, 2
_STANDARD_ERRORS, _LEAST_GAP = 5, 10.0


def _probe(chains: Chains, states: list[Any], number: int) -> list[Any]:
    """The states a few sweeps later. The run doesn't keep those sweeps."""
    plan = replace(chains.plan, draws=1, warmup=0, thin=_SWEEPS_BETWEEN, doublings=0, seed=number)
    remaining = iter(states)
    probe = Chains(chains.sampler, lambda _: next(remaining), plan)
    probe.absorb(list(run_in_turn(probe.tasks())))
    return probe.progress.states


def shortfalls(chains: Chains) -> np.ndarray:
    """By how much the log mass of each chain's mode lies below the best chain's. It is NaN where that isn't clear."""
    states, masses = chains.progress.states, []
    for number in range(_PROBES):
        states = _probe(chains, states, number)
        masses.append([float(mode_mass(chains.sampler, state)) for state in states])
    means, squared_errors = np.mean(masses, axis=0), np.var(masses, axis=0, ddof=1) / _PROBES
    gaps = means[best := np.argmax(means)] - means
    is_clear = gaps > np.maximum(_STANDARD_ERRORS * np.sqrt(squared_errors + squared_errors[best]), _LEAST_GAP)
    return np.where(is_clear | (np.arange(len(gaps)) == best), gaps, np.nan)
