"""Stand-ins that unpickle the `internals` of the second release's results, whose fields have since changed."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from svjax.data.observations import Observations
from svjax.data.panel import Panel
from svjax.models.factor.draws import FactorDraws
from svjax.models.factor.future import FactorFuture
from svjax.models.univariate.draws import PosteriorDraws
from svjax.models.univariate.point_estimate import PointEstimate
from svjax.models.var.draws import VARDraws

State = dict[str, Any]


class _StandIn(ABC):
    """Receives a pickle's state, converts it, and turns itself into an instance of the class `today`."""

    today: ClassVar[type]

    @abstractmethod
    def convert(self, state: State) -> None:
        """Rename and reshape the old fields in place, to match the class `today`."""

    def __setstate__(self, state: State) -> None:
        self.convert(state)
        vars(self).update(state)
        self.__class__ = self.today


class OldObservations(_StandIn):
    """Unpickles `Observations` that have the fields `room` and `reading`."""

    today = Observations

    def convert(self, state: State) -> None:
        reading = state.pop("reading")
        state.update(padded_length=state.pop("room"), readings=() if reading is None else (reading,))


class OldPanel(_StandIn):
    """Unpickles a `Panel` that has the field `room` and no `w`."""

    today = Panel

    def convert(self, state: State) -> None:
        state.update(padded_length=state.pop("room"), w=None)


class OldPointEstimate(_StandIn):
    """Unpickles a `PointEstimate` whose data are in the field `observations`."""

    today = PointEstimate

    def convert(self, state: State) -> None:
        state.update(dataset=state.pop("observations"))


class OldPosteriorDraws(_StandIn):
    """Unpickles `PosteriorDraws` that hold their path and figures as separate arrays."""

    today = PosteriorDraws

    def convert(self, state: State) -> None:
        state.update(
            dataset=state.pop("observations"),
            paths={"h": state["paths"]},
            figures={"last_h": state.pop("last_h")},
            means={"volatility": state.pop("mean_volatility")},
            filtered={},
        )


class OldFactorDraws(_StandIn):
    """Unpickles `FactorDraws` whose data are in the field `panel`."""

    today: ClassVar[type] = FactorDraws

    def convert(self, state: State) -> None:
        # Any filtered dates follow from the draws and the data, and are computed again when they are needed.
        state.update(dataset=state.pop("panel"), filtered={})


class OldVARDraws(OldFactorDraws):
    """Unpickles `VARDraws` whose data are in the field `panel`."""

    today = VARDraws


class OldFactorFuture(_StandIn):
    """Unpickles a `FactorFuture` whose ancestors are in the field `family`."""

    today = FactorFuture

    def convert(self, state: State) -> None:
        state.update(ancestor=state.pop("family"))


class OldSampled:
    """Unpickles the old tuple of a fit's draws, verdict and notes as the draws alone."""

    def __new__(cls, fitted: PosteriorDraws, *_: object) -> Any:
        return fitted


class Discarded:
    """Unpickles as None an old tuple that is not needed."""

    def __new__(cls, *_: object) -> Any:
        return None
