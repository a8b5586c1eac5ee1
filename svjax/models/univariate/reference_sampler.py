"""The name under which the run of one series builds its reference sampler."""

from svjax.models.univariate.reference import reference_sampler as ReferenceSampler

__all__ = ["ReferenceSampler"]
