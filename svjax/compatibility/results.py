"""Stand-ins for the pickled arrays behind the results of the second release, whose fields have changed."""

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
    """Takes a pickle's state, converts it, and becomes an instance of today's class."""

    today: ClassVar[type]

    @abstractmethod
    def convert(self, state: State) -> None:
        """Change the state in place."""

    def __setstate__(self, state: State) -> None:
        self.convert(state)
        vars(self).update(state)
        self.__class__ = self.today


class OldObservations(_StandIn):
    today = Observations

    def convert(self, state: State) -> None:
        reading = state.pop("reading")
        state.update(padded_length=state.pop("room"), readings=() if reading is None else (reading,))


class OldPanel(_StandIn):
    today = Panel

    def convert(self, state: State) -> None:
        state.update(padded_length=state.pop("room"), w=None)


class OldPointEstimate(_StandIn):
    today = PointEstimate

    def convert(self, state: State) -> None:
        state.update(dataset=state.pop("observations"))


class OldPosteriorDraws(_StandIn):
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
    today: ClassVar[type] = FactorDraws

    def convert(self, state: State) -> None:
        # Any filtered dates follow from the draws and the data, and are computed again when they are needed.
        state.update(dataset=state.pop("panel"), filtered={})


class OldVARDraws(OldFactorDraws):
    today = VARDraws


class OldFactorFuture(_StandIn):
    today = FactorFuture

    def convert(self, state: State) -> None:
        state.update(ancestor=state.pop("family"))


class OldSampled:
    """Gives the draws alone, of the tuple that held them beside the verdict and the notes of their fit."""

    def __new__(cls, fitted: PosteriorDraws, *_: object) -> Any:
        return fitted


class Discarded:
    """Gives nothing in place of a tuple that no object keeps."""

    def __new__(cls, *_: object) -> Any:
        return None
