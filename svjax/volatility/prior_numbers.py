"""Arithmetic on the numbers of a prior, which are Python floats unless a hierarchical model has JAX trace them.

Plain numbers compile nothing and can be checked. A traced number is assumed to be finite and valid.
"""

import math
from dataclasses import is_dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

#: A float, or a traced array of one number.
Number = Any


def is_traced(*values: object) -> bool:
    """Say whether any number in these pytrees, dataclasses or `Priors` is traced, so that its value isn't known yet."""
    return any(
        isinstance(leaf, jax.core.Tracer)
        or is_traced(vars(leaf) if is_dataclass(leaf) else getattr(leaf, "internals", None))
        for leaf in jax.tree.leaves(values)
    )


def as_number(value: Any) -> Number:
    """Return a single value as a float, or as a floating-point array if it is traced."""
    return value.astype(jnp.result_type(value, float)) if is_traced(value) else float(value)


def is_finite(number: Number) -> bool:
    """Say whether a number is finite, which a traced one always is."""
    return is_traced(number) or math.isfinite(number)


def may_be_less(first: Number, second: Number) -> bool:
    """Say whether the first number is less than the second, or could be so because either is traced."""
    if is_traced(first, second):
        return (is_finite(first) or first < 0) and (is_finite(second) or second > 0)
    return first < second


def lesser(first: Number, second: Number) -> Number:
    """Return the lesser of two numbers. It is traced only if a traced number could change it."""
    if not may_be_less(second, first):
        return first
    return jnp.minimum(first, second) if may_be_less(first, second) else second


def greater(first: Number, second: Number) -> Number:
    """Return the greater of two numbers. It is traced only if a traced number could change it."""
    if not may_be_less(first, second):
        return first
    return jnp.maximum(first, second) if may_be_less(second, first) else second


def log(number: Number) -> Number:
    """Return the natural log of a positive number."""
    return jnp.log(number) if is_traced(number) else math.log(number)


def log_gamma(number: Number) -> Number:
    """Return the log of the gamma function at a positive number."""
    return gammaln(number) if is_traced(number) else math.lgamma(number)


def root(number: Number) -> Number:
    """Return the square root of a positive number."""
    return jnp.sqrt(number) if is_traced(number) else math.sqrt(number)


def in_short(number: Number) -> str:
    """Return a number in a few digits, or the word "traced"."""
    return "traced" if is_traced(number) else f"{float(number):g}"
