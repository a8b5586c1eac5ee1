"""The protocol between the verbs and a model. Each model's folder has a `family.py` that defines one `FAMILY`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from svjax.core.backtests.scorer import Scorer
from svjax.core.fit import Fit
from svjax.core.fitted import Fitted
from svjax.core.run import PosteriorRun
from svjax.data.dataset import Dataset
from svjax.errors import Caveat, InputError
from svjax.messages import Message, Option, Part, Wording
from svjax.runtime.lanes import Pending
from svjax.volatility.base import ModelSpec


class Prepare(Protocol):
    """Checks a user's data for a model. It also takes, as keywords, any regressors that the model has."""

    def __call__(self, y: Any, model: Any, *, zeros: str, estimating: bool) -> tuple[Dataset, list[Caveat]]:
        """Return the checked data and the warnings about them. Unless `estimating`, they may be too few to fit."""


@dataclass(frozen=True)
class Likelihood:
    """The functions behind `fit`, `loglik`, `filter` and `compare`, for a model whose likelihood can be computed.

    Attributes:
        methods: The names of the estimators, with the default one first.
        estimate: Takes checked data, their caveats and the options of `svjax.fit`, and returns a result. It
            raises no warnings.
        fault: Returns the reason why an estimate can't be trusted even for a one-step forecast, or None.
        loglik, filter: Take the arguments of the verbs with these names.
        compare: Takes results by name and a seed, and returns their ranking.
        fitted_type, result_type: The classes of an estimate's arrays, and of the result that presents them.
        request: Takes what `estimate` does, and returns that work as `Pending`, so that a batch can do it under `vmap`.
    """

    methods: tuple[str, ...]
    estimate: Callable[..., Any]
    fault: Callable[[Any], str | None]
    loglik: Callable[..., float]
    filter: Callable[..., Any]
    compare: Callable[[dict[Any, Any], int], pd.DataFrame]
    fitted_type: type[Fitted]
    result_type: type[Fit]
    request: Callable[..., Pending] | None = None


@dataclass(frozen=True)
class Family:
    """Everything that the verbs need from one kind of model.

    Attributes:
        model_type: The class that a user makes to choose this model.
        dataset_type: The class of the checked data, which says whether they are one series or a table.
        run: Samples the posterior, and names the classes of the priors, the draws and the result.
        scorer: Scores the forecasts of a backtest.
        simulate: Takes n, the parameters and the model, and as keywords the seed and any regressors.
        arguments: The model-specific arguments of the verbs, such as `x` or `weights`, that this model takes.
        refusals: For an argument that the model doesn't take, a message that says what to do instead.
    """

    model_type: type[ModelSpec]
    dataset_type: type[Dataset]
    prepare: Prepare
    run: type[PosteriorRun]
    scorer: type[Scorer]
    simulate: Callable[..., pd.DataFrame]
    arguments: tuple[str, ...] = ()
    refusals: Mapping[str, Part] = field(default_factory=dict)
    likelihood: Likelihood | None = None

    @property
    def name(self) -> str:
        """The name of the model's class, which is also how a saved result names its family."""
        return self.model_type.__name__

    @property
    def result_types(self) -> dict[type[Fitted], type[Fit]]:
        """The class of the result that presents each kind of fit."""
        found: dict[type[Fitted], type[Fit]] = {self.run.draws_type: self.run.posterior_type}
        if self.likelihood is not None:
            found[self.likelihood.fitted_type] = self.likelihood.result_type
        return found

    def accepted(self, **arguments: Any) -> dict[str, Any]:
        """Return the arguments that aren't None, and refuse any among them that this model doesn't take."""
        given = {name: value for name, value in arguments.items() if value is not None}
        for name in given:
            if name not in self.arguments:
                usual = Message(f"A {self.name} takes no ", Option(name), ". Leave it out.")
                raise InputError(self.refusals.get(name, usual))
        return given

    def checked_data(
        self, y: Any, model: Any, x: Any, volatility_x: Any, zeros: str, estimating: bool = True
    ) -> tuple[Any, list[Caveat]]:
        """Refuse regressors that the model doesn't take, and return what `prepare` makes of the data."""
        regressors = self.accepted(x=x, volatility_x=volatility_x)
        return self.prepare(y, model, zeros=zeros, estimating=estimating, **regressors)

    def require_one_series(self) -> None:
        """Refuse a model of several series, for a verb that takes one series at a time."""
        if self.dataset_type.several_series:
            raise InputError(
                f"This call serves one series at a time, and a {self.name} describes several together. Use ",
                Wording("svjax.sample(table, model), or pass an svjax.Model", "svjax sample"),
                ".",
            )

    def require_likelihood(self) -> Likelihood:
        """Return the model's likelihood, and refuse a model that has none."""
        if self.likelihood is None:
            self.require_one_series()
            sampling = Wording("svjax.sample", "svjax sample")
            raise InputError(
                f"The likelihood of a {self.name} can't be computed. Use ", sampling, " for its posterior."
            )
        return self.likelihood
