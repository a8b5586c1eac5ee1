"""The verb `compare`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from svjax.api.families import resolve
from svjax.core.family import Likelihood
from svjax.core.fit import Fit
from svjax.errors import InputError
from svjax.messages import Wording


def _likelihood_of(name: object, result: object) -> Likelihood:
    """Return the likelihood of a result's model, and refuse anything that has none to be ranked by."""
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
    """Rank fits of one series, and return a row for each with the best first.

    Posteriors get their log evidence with its error, their Bayes factor against the best, and their probability under
    equal prior odds. Estimates get their log-likelihood, AIC and BIC.

    Args:
        results: Posteriors or estimates, by name or in a list.
        seed: The seed of the evidence's random numbers.
    """
    if not isinstance(results, Mapping | list | tuple) or not results:
        raise InputError('compare needs results by name, such as {"normal": a, "t": b}.')
    named: dict[Any, Any] = dict(results if isinstance(results, Mapping) else enumerate(results))
    likelihoods = [_likelihood_of(name, result) for name, result in named.items()]
    table = likelihoods[0].compare(named, seed)
    return table.assign(converged=[named[name].converged for name in table.index])
