"""Carry a posterior over new observations, by a particle filter over its draws."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from svjax.errors import ConvergenceWarning, InputError
from svjax.estimators.cloud import systematic
from svjax.results.doubts import Doubt
from svjax.results.observations import Observations
from svjax.runtime.backend import precision
from svjax.runtime.progress import waiting
from svjax.runtime.seeds import seed_words

if TYPE_CHECKING:
    from svjax.results.posterior import Posterior

_MOST_PARTICLES, _MOST_VALUES, _FEWEST_FAMILIES = 200_000, 4 * 10**7, 100


def carry(posterior: "Posterior", observations: Observations, seed: int) -> "Posterior":
    """The posterior given `observations`, which extend its own."""
    shape, stride, start = posterior._last_h.shape, posterior.path_stride, len(posterior.y)
    count, data = len(observations.y) - start, observations.data
    generator, history = np.random.default_rng(seed_words(seed, start)), []
    with precision(), waiting("Updating"):
        cloud = posterior._cloud(max(min(_MOST_VALUES // count, _MOST_PARTICLES), posterior._last_h.size), generator)
        for date in range(start, start + count):
            cloud, parents, _ = cloud.tomorrow(generator).observe(
                data.y[date], observations.design_row(date), generator
            )
            history.append((cloud.h.astype(np.float32), parents.astype(np.int32)))

    # A draw that keeps its path must descend from one that kept its own.
    has_path = cloud.family % shape[1] % stride == 0
    if not has_path.any():
        raise InputError("The new observations rule out every kept draw. Fit the whole series again.")
    chosen = systematic(np.ones(len(has_path)), shape[0] * shape[1], generator).reshape(shape)
    chosen[:, ::stride] = systematic(has_path, chosen[:, ::stride].size, generator).reshape(shape[0], -1)
    lineage, new_dates = chosen[:, ::stride], []
    chain, draw = np.divmod(cloud.family[lineage], shape[1])
    for h, parents in reversed(history):
        new_dates.append(h[lineage])
        lineage = parents[lineage]
    paths = np.concatenate([posterior.paths[chain, draw // stride], np.stack(new_dates[::-1], axis=-1)], axis=-1)

    families = len(has_path) ** 2 / np.sum(np.bincount(cloud.family) ** 2)
    message = f"Only about {families:.0f} draws survive the new observations. Fit the whole series again."
    doubts = (Doubt(ConvergenceWarning, message),) * int(families < _FEWEST_FAMILIES)
    return replace(
        posterior,
        _observations=observations,
        _doubts=posterior._doubts + doubts,
        converged=posterior.converged and not doubts,
        notes=(*posterior.notes, f"Reweighted for {count:,} new observations; about {families:,.0f} draws survive."),
        draws={name: values.ravel()[cloud.family[chosen]] for name, values in posterior.draws.items()},
        paths=paths,
        _last_h=cloud.h[chosen],
        _mean_volatility=np.mean([np.exp(block.astype(float) / 2).mean(axis=0) for block in paths], axis=0),
        _sampled=posterior,
    )
