"""Score a VAR's forecast of the next rows against what happened."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from svjax.models.var.future import draw_paths, score_row
from svjax.models.var.particles import VARParticles
from svjax.volatility.special import LOG_ROOT_2PI


class Scores(NamedTuple):
    """For each step: the row's log density, the effective paths behind it, and each series' figures [steps, n]."""

    joint: np.ndarray
    effective: np.ndarray
    mean: np.ndarray
    log_score: np.ndarray
    pit: np.ndarray


def score_rows(particles: VARParticles, rows: np.ndarray, others: np.ndarray, count: int, seed: np.ndarray) -> Scores:
    """Those of the next rows [steps, n], by a mixture of so many normal laws. A missing value has NaN."""
    paths = draw_paths(particles, others, count, np.random.default_rng(seed))
    laws = [(law.centre, law.variances()) for law in paths.chunks(cells=1)]
    centre, variances = (np.concatenate(part) for part in zip(*laws, strict=True))
    errors = (rows - centre) / np.sqrt(variances)
    log_densities = -0.5 * (np.nan_to_num(errors) ** 2 + np.log(variances)) - LOG_ROOT_2PI
    log_score = np.where(np.isnan(rows), np.nan, logsumexp(log_densities, axis=0) - np.log(count))
    free = np.full(rows.shape, np.nan)
    joint = [
        (np.nan, count) if np.isnan(row).all() else score_row(paths, free, step, row, int(seed[0]))
        for step, row in enumerate(rows)
    ]
    densities, effective = np.transpose(joint)
    return Scores(densities, effective, centre.mean(axis=0), log_score, ndtr(errors).mean(axis=0))
