"""Rank fits of one series: posteriors by their evidence, and estimates by information criteria."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from svjax.errors import InputError
from svjax.messages import Option
from svjax.models.univariate.estimate import Estimate
from svjax.models.univariate.posterior import Posterior
from svjax.models.univariate.result import Result


def _likelihood_data(result: Result) -> np.ndarray:
    """Return the values in a fit's likelihood, without the missing ones at its ends."""
    y = result.internals.dataset.data.y
    observed = np.flatnonzero(~np.isnan(y))
    return y[observed[0] : observed[-1] + 1]


def _require_comparable(first: Result, other: Result, pair: str) -> None:
    """Refuse two fits whose likelihoods aren't of the same data. `pair` names them."""
    if type(other) is not type(first):
        raise InputError(f"{pair} are a posterior and an estimate. Compare one kind at a time.")
    ours, theirs = _likelihood_data(first), _likelihood_data(other)
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-10, 0, equal_nan=True):
        remedy = "Use one series, scale and treatment of zeros."
        if first.model.ar != other.model.ar:
            lags = max(first.model.ar, other.model.ar)
            remedy = f"An AR({lags}) mean leaves out the first {lags}: drop as many dates for a model with fewer lags."
        raise InputError(
            f"{pair} were fitted to different data ({first.n_obs:,} and {other.n_obs:,} observations). {remedy}"
        )
    if (first.method == "qmle") != (other.method == "qmle"):
        exact = Option("method", "exact")
        raise InputError(f"{pair} mix a quasi-likelihood of log y^2 with a true one. Refit with ", exact, ".")
    if getattr(first, "offset", None) != getattr(other, "offset", None):
        raise InputError(f"{pair} have different offsets, so their quasi-likelihoods are of different data.")


def _by_evidence(results: dict[object, Posterior], seed: int) -> pd.DataFrame:
    evidences = [result.log_evidence(seed) for result in results.values()]
    rows = [(float(evidence), evidence.error) for evidence in evidences]
    table = pd.DataFrame(rows, list(results), ["log_evidence", "error"])
    table["log_bayes_factor"] = table["log_evidence"] - table["log_evidence"].max()
    table["bayes_factor"] = np.exp(table["log_bayes_factor"])
    table["probability"] = softmax(table["log_evidence"])
    return table.sort_values("log_evidence", ascending=False)


def _by_criteria(results: dict[object, Estimate]) -> pd.DataFrame:
    rows = [(fit.loglik, len(fit.params) - len(fit.fixed), fit.aic, fit.bic) for fit in results.values()]
    table = pd.DataFrame(rows, list(results), ["loglik", "parameters", "aic", "bic"])
    for criterion in ("aic", "bic"):
        table[f"delta_{criterion}"] = table[criterion] - table[criterion].min()
    return table.sort_values("aic")


def rank(results: dict[Any, Any], seed: int) -> pd.DataFrame:
    """Return a row for each of these posteriors or estimates of one series, with the best first."""
    (first_name, first), *others = results.items()
    for name, other in others:
        _require_comparable(first, other, f"{first_name!r} and {name!r}")
    return _by_evidence(results, seed) if isinstance(first, Posterior) else _by_criteria(results)
