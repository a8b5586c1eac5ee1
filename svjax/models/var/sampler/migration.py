"""Convert the tuning of a VAR's shocks from checkpoint format 1 to the current layout."""

from typing import Any, NamedTuple

from svjax.kernels._sites import PathMoments
from svjax.transport.proposal import Proposal
from svjax.transport.tuning import ProposalTuning, TransportTuning
from svjax.volatility import Params


class Format1Tuning(NamedTuple):
    """The shocks' tuning in format 1. It also holds `typical` parameters, and its guide has a level of its own."""

    guide: PathMoments
    typical: Params
    proposal: Proposal
    inverse_root: Any
    rotation: Any
    step_size: Any

    @classmethod
    def shaped_like(cls, tuning: TransportTuning, params: Params) -> "Format1Tuning":
        """Return a tuning of format 1 with the shapes that go with today's tuning and the shocks' parameters."""
        return cls(tuning.guide, params, *tuning.parameters, tuning.step_size)

    def migrated(self) -> TransportTuning:
        """Return today's tuning, whose guide is relative to the level that each sweep finds in the shocks."""
        guide = self.guide._replace(mean=self.guide.mean - self.guide.mean.mean(axis=-1, keepdims=True))
        return TransportTuning(guide, ProposalTuning(self.proposal, self.inverse_root, self.rotation), self.step_size)
