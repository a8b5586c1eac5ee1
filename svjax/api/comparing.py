"""The verb `compare`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from svjax.core.fit import Fit
from svjax.errors import InputError
from svjax.models.univariate.estimate import Estimate
from svjax.models.univariate.posterior import Posterior
from svjax.models.univariate.result import Result


def _likelihood_data(result: Result) -> np.ndarray:
    y = result.internals.observations.data.y
    observed = np.flatnonzero(~np.isnan(y))
    return y[observed[0] : observed[-1] + 1]


def _require_comparable(results: dict[object, Result]) -> None:
    for name, result in results.items():
        if isinstance(result, Fit) and not isinstance(result, Result):
            raise InputError(
                f"{name!r} is a fit of several series, which has no evidence or likelihood to rank. Compare the mean "
                "log scores of svjax.backtest(table, model)."
            )
        if not isinstance(result, Result):
            raise InputError(f"{name!r} is no Posterior or Estimate, but a {type(result).__name__}.")
    (first_name, first), *others = results.items()
    for name, result in others:
        pair = f"{first_name!r} and {name!r}"
        if type(result) is not type(first):
            raise InputError(f"{pair} are a posterior and an estimate. Compare one kind at a time.")
        ours, theirs = _likelihood_data(first), _likelihood_data(result)
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-10, 0, equal_nan=True):
            lags = max(first.model.ar, result.model.ar)
            remedy = f" An AR({lags}) mean leaves out the first {lags}: drop as many dates for a model with fewer lags."
            raise InputError(
                f"{pair} were fitted to different data ({first.n_obs:,} and {result.n_obs:,} observations)."
                + (remedy if first.model.ar != result.model.ar else " Use one series, scale and treatment of zeros.")
            )
        if (first.method == "qmle") != (result.method == "qmle"):
            raise InputError(f'{pair} mix a quasi-likelihood of log y^2 with a true one. Refit with method="exact".')
        if getattr(first, "offset", None) != getattr(result, "offset", None):
            raise InputError(f"{pair} have different offsets, so their quasi-likelihoods are of different data.")


def _by_evidence(results: dict[object, Posterior], seed: int) -> pd.DataFrame:
    found = {name: result.log_evidence(seed) for name, result in results.items()}
    table = pd.DataFrame(
        {"log_evidence": map(float, found.values()), "error": [e.error for e in found.values()]}, [*found]
    )
    table["log_bayes_factor"] = table["log_evidence"] - table["log_evidence"].max()
    table["bayes_factor"], table["probability"] = np.exp(table["log_bayes_factor"]), softmax(table["log_evidence"])
    return table.sort_values("log_evidence", ascending=False)


def _by_criteria(results: dict[object, Estimate]) -> pd.DataFrame:
    rows = [(r.loglik, len(r.params) - len(r.fixed), r.aic, r.bic) for r in results.values()]
    table = pd.DataFrame(rows, [*results], ["loglik", "parameters", "aic", "bic"])
    return table.assign(**{f"delta_{name}": table[name] - table[name].min() for name in ("aic", "bic")}).sort_values(
        "aic"
    )


def compare(results: Mapping[Any, Result] | Sequence[Result], *, seed: int = 0) -> pd.DataFrame:
    """Rank fits of one series, the best first.

    Posteriors get their log evidence with its error, their Bayes factor against the best, and their probability under
    equal prior odds. Estimates get their log-likelihood, AIC and BIC.

    Args:
        results: Posteriors or estimates, by name or in a list.
    """
    if not isinstance(results, Mapping | list | tuple) or not results:
        raise InputError('compare needs results by name, such as {"normal": a, "t": b}.')
    named: dict[Any, Any] = dict(results if isinstance(results, Mapping) else enumerate(results))
    _require_comparable(named)
    table = _by_evidence(named, seed) if isinstance(next(iter(named.values())), Posterior) else _by_criteria(named)
    return table.assign(converged=[named[name].converged for name in table.index])
