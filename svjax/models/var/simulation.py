"""Simulate series, log variances and outliers from a vector autoregression."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjax.kernels._simulation import draw_path
from svjax.models.var.equations import MULTIPLIERS, multiplier_log_prior, stacked
from svjax.models.var.model import VARParams
from svjax.runtime import linalg


class VARDraw(NamedTuple):
    """The series and the shocks' log variances, each [T, n], and the dates' multipliers o [T]."""

    y: Array
    h: Array
    outliers: Array


def draw_table(key: Array, params: VARParams, others: Array, recent: Array) -> VARDraw:
    """Draw a table from the VAR, with its log variances and its outliers' multipliers.

    Args:
        others: The `exogenous` columns, with a row for each date to draw.
        recent: The rows [lags, n] before the first date, newest first.
    """
    keys = jax.random.split(key, len(params.impact) + 1)
    length = len(others)
    h, z, root = jax.vmap(lambda key, own: draw_path(key, own, length))(keys[1:], params.volatility)
    outliers = jnp.ones(length, h.dtype)
    if params.outlier_rate is not None:
        chosen = jax.random.categorical(keys[0], multiplier_log_prior(params.outlier_rate), shape=(length,))
        outliers = jnp.asarray(MULTIPLIERS, h.dtype)[chosen]
    residuals = linalg.solve(params.impact, outliers[None] * jnp.exp(h / 2) * z / root).T

    def step(recent: Array, terms: tuple[Array, Array]) -> tuple[Array, Array]:
        exogenous, residual = terms
        y = stacked(params) @ jnp.append(recent, exogenous) + residual
        return jnp.concatenate([y[None], recent[:-1]]), y

    _, y = lax.scan(step, recent, (others, residuals))
    return VARDraw(y, h.T, outliers)
