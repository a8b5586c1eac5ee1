"""The one-series model's `Family`, through which `sample`, `fit`, `backtest` and `simulate` reach it."""

from svjax.core.family import Family, Likelihood
from svjax.data.checks import prepare
from svjax.data.observations import Observations
from svjax.messages import Message, Option, Wording
from svjax.models.univariate import likelihood, maximum_likelihood
from svjax.models.univariate.backtest import ReturnScorer
from svjax.models.univariate.comparing import rank
from svjax.models.univariate.estimate import Estimate
from svjax.models.univariate.point_estimate import PointEstimate
from svjax.models.univariate.run import SeriesRun
from svjax.models.univariate.simulation import simulate
from svjax.volatility import Model

FAMILY = Family(
    model_type=Model,
    dataset_type=Observations,
    prepare=prepare,
    run=SeriesRun,
    scorer=ReturnScorer,
    simulate=simulate,
    arguments=("x", "volatility_x"),
    refusals={
        "weights": Message(
            Option("weights", ...),
            " makes a portfolio of a table. ",
            Wording("Use svjax.backtest(table, svjax.FactorModel(factors), ...).", "Add --factors."),
        )
    },
    likelihood=Likelihood(
        methods=maximum_likelihood.METHODS,
        estimate=maximum_likelihood.estimate,
        fault=maximum_likelihood.forecast_fault,
        loglik=likelihood.loglik,
        filter=likelihood.filter,
        compare=rank,
        fitted_type=PointEstimate,
        result_type=Estimate,
        request=maximum_likelihood.request,
    ),
)
