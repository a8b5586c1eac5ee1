"""Stand-ins for the classes in earlier releases' sampler states whose fields have changed.

A pickle calls a named tuple's class with the values of its fields. Each class here takes the old fields, and returns
what today's sampler expects in their place.
"""

from typing import Any, NamedTuple

from svjax.models.univariate.sampler.transport import TransportState
from svjax.models.var.sampler.migration import Format1Tuning
from svjax.transport.moves import Point
from svjax.transport.proposal import Proposal
from svjax.transport.tuning import ProposalTuning, TransportTuning


class OldSeriesPoint:
    """The point of one series' transport sampler, without the whitened path."""

    def __new__(cls, standard: Any, whitening: Any, h: Any, log_joint: Any) -> Any:
        return Point(standard, whitening, h, log_joint, z=None)


class OldSeriesTuning(NamedTuple):
    """The tuning of one series' transport sampler, which `OldTransportState` takes apart."""

    proposal: Proposal
    step_size: Any
    done: Any
    steering_step_size: Any = None


class OldTransportState:
    """The state of one series' transport sampler, with the whitened path beside the point."""

    def __new__(cls, point: Point, z: Any, old: OldSeriesTuning) -> Any:
        tuning = TransportTuning(None, ProposalTuning(old.proposal), old.step_size)
        return TransportState(point._replace(z=z), tuning, old.done, old.steering_step_size)


class OldShockTuning:
    """The tuning of a VAR's shocks, with the fields of `Format1Tuning`."""

    def __new__(cls, *fields: Any) -> Any:
        return Format1Tuning(*fields).migrated()
