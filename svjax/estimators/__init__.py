"""Whole fits by maximum likelihood, with standard errors, as pure functions for `jit`, `vmap` and `shard_map`."""

from svjax.models.univariate.estimators.found import Found
from svjax.models.univariate.estimators.pure import exact, qmle, smle

__all__ = ["Found", "exact", "qmle", "smle"]
