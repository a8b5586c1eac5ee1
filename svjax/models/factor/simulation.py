"""Simulate returns, factors and log variances from the factor model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from svjax.kernels._simulation import draw_path
from svjax.models.factor.model import FactorParams
from svjax.volatility.measurement import surprise
from svjax.volatility.params import Params


class FactorDraw(NamedTuple):
    """Simulated returns y [T, m], idiosyncratic log variances h [m, T], factors f [r, T] and their log variances g."""

    y: Array
    h: Array
    g: Array
    f: Array


def _draw_terms(key: Array, params: Params, length: int, first: Array | None) -> tuple[Array, Array]:
    """Draw independent series and their log variances, each [terms, length], from parameters [terms]."""

    def draw(key: Array, params: Params, first: Array | None) -> tuple[Array, Array]:
        h, z, root = draw_path(key, params, length, first)
        return surprise(params, z / root, h), h

    return jax.vmap(draw)(jax.random.split(key, len(params.sigma)), params, first)


def draw_table(
    key: Array, params: FactorParams, length: int, first_h: Array | None = None, first_g: Array | None = None
) -> FactorDraw:
    """Draw a table of `length` dates from the factor model, with its log variances and its factors.

    `first_h` [m] and `first_g` [r] replace the stationary draws of the first log variances.
    """
    own_key, factor_key = jax.random.split(key)
    own, h = _draw_terms(own_key, params.idiosyncratic, length, first_h)
    f, g = _draw_terms(factor_key, params.factors, length, first_g)
    y = (jnp.matmul(params.loadings, f) + own).T
    return FactorDraw(y if params.constant is None else y + params.constant[None], h, g, f)
