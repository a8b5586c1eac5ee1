"""Carry a posterior over new observations, by a particle filter over its draws."""

from dataclasses import replace

import numpy as np

from svjax.data.observations import Observations
from svjax.errors import InputError
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.particles import systematic
from svjax.runtime.backend import computing
from svjax.runtime.seeds import seed_words

_MOST_PARTICLES, _MOST_VALUES = 200_000, 4 * 10**7


def carry(posterior: PosteriorDraws, observations: Observations, seed: int) -> tuple[PosteriorDraws, float]:
    """The posterior given `observations`, which extend its own, and the effective number of draws that survive."""
    shape, stride, start = posterior.last_h.shape, posterior.path_stride, len(posterior.observations.y)
    count = len(observations.y) - start
    generator, history = np.random.default_rng(seed_words(seed, start)), []
    with computing("Updating"):
        particles = posterior.particles(
            max(min(_MOST_VALUES // count, _MOST_PARTICLES), posterior.last_h.size), generator
        )
        for date in range(start, start + count):
            particles, parents, *_ = particles.tomorrow(generator).observe(observations.row(date), generator)
            history.append((particles.h.astype(np.float32), parents.astype(np.int32)))

    # A draw that keeps its path must descend from one that kept its own.
    has_path = particles.family % shape[1] % stride == 0
    if not has_path.any():
        raise InputError("The new observations rule out every kept draw. Fit the whole series again.")
    chosen = systematic(np.ones(len(has_path)), shape[0] * shape[1], generator).reshape(shape)
    chosen[:, ::stride] = systematic(has_path, chosen[:, ::stride].size, generator).reshape(shape[0], -1)
    lineage, new_dates = chosen[:, ::stride], []
    chain, draw = np.divmod(particles.family[lineage], shape[1])
    for h, parents in reversed(history):
        new_dates.append(h[lineage])
        lineage = parents[lineage]
    paths = np.concatenate([posterior.paths[chain, draw // stride], np.stack(new_dates[::-1], axis=-1)], axis=-1)

    draws = {name: values.ravel()[particles.family[chosen]] for name, values in posterior.draws.items()}
    later = replace(posterior, observations=observations, draws=draws, paths=paths, last_h=particles.h[chosen])
    with np.errstate(over="ignore"):
        by_chain = [
            np.exp(block.astype(float) / 2).mean(axis=0) for block in later.log_variances().reshape(paths.shape)
        ]
    return replace(later, mean_volatility=np.mean(by_chain, axis=0)), particles.effective_families()
