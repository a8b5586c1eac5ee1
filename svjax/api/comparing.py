"""`svjax.compare`, which ranks fits of the same data."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from svjax.api.families import resolve
from svjax.core.family import Likelihood
from svjax.core.fit import Fit
from svjax.errors import InputError
from svjax.messages import Wording


def _likelihood_of(name: object, result: object) -> Likelihood:
    """Return the `Likelihood` of a result's model. Refuse a result that has no likelihood to be ranked by."""
    if not isinstance(result, Fit):
        raise InputError(f"{name!r} is no Posterior or Estimate, but a {type(result).__name__}.")
    family, _ = resolve(result.model)
    if family.likelihood is None:
        subject = "several series" if family.dataset_type.several_series else f"a {family.name}"
        raise InputError(
            f"{name!r} is a fit of {subject}, which has no evidence or likelihood to rank. ",
            "Compare the mean log scores of ",
            Wording("svjax.backtest(table, model)", "svjax backtest"),
            ".",
        )
    return family.likelihood


def compare(results: Mapping[Any, Fit] | Sequence[Fit], *, seed: int = 0) -> pd.DataFrame:
    """Rank fits of one series: posteriors by their evidence, and maximum-likelihood estimates by AIC.

    Args:
        results: Fits of the same data, in a dictionary by name or in a list. They must be all posteriors or all
            estimates.
        seed: The seed of the random numbers behind the evidence, by default 0.

    Returns:
        A frame with a row for each fit, with the best first, and a column `converged`. For posteriors the other columns
        are `log_evidence` with its Monte Carlo `error`, `log_bayes_factor` and `bayes_factor` against the best, and the
        model's `probability` under equal prior odds. For estimates they are `loglik`, the number of free `parameters`,
        `aic` and `bic`, and the distances `delta_aic` and `delta_bic` from the lowest.

    Examples:
        >>> import svjax
        >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
        >>> fits = {"free": svjax.fit(y), "short memory": svjax.fit(y, fixed={"phi": 0.5})}
        >>> svjax.compare(fits)["parameters"].to_dict()
        {'free': 3, 'short memory': 2}
    """
    if not isinstance(results, Mapping | list | tuple) or not results:
        raise InputError('compare needs results by name, such as {"normal": a, "t": b}.')
    named: dict[Any, Any] = dict(results if isinstance(results, Mapping) else enumerate(results))
    likelihoods = [_likelihood_of(name, result) for name, result in named.items()]
    table = likelihoods[0].compare(named, seed)
    return table.assign(converged=[named[name].converged for name in table.index])
