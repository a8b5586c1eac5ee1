"""The printed summary of a factor model. Its length doesn't grow with the number of series."""

import pandas as pd

from svjax.core.display.prior_text import SCALED, describe_log_variance, describe_normal
from svjax.core.display.tables import Section, format_table
from svjax.data.containers import listing
from svjax.models.factor.choice import Leftover
from svjax.models.factor.model import FactorModel
from svjax.models.factor.priors import FactorPriors

_MOST_ROWS = 12  # With more series than this, the table shows quartiles across the series.
_MOST_NAMED = 3
_FEWEST_EFFECTIVE = 100


def factor_table(shares: pd.DataFrame, is_clear: pd.DataFrame, parameters: pd.DataFrame) -> pd.DataFrame:
    """Return a table with a row for each factor.

    Args:
        shares: Each factor's share of each series' variance, as [series, factor].
        is_clear: Whether each loading's credible interval excludes zero, as [series, factor].
        parameters: The factors' posterior means, as [factor, parameter].
    """
    largest = [listing(shares[factor][is_clear[factor]].nlargest(_MOST_NAMED).index) or "-" for factor in shares]
    return pd.DataFrame({"explained": shares.mean(), "series": is_clear.sum(), "largest": largest}).join(parameters)


def _advice(factors: pd.DataFrame, left: Leftover, names: pd.Index) -> str:
    """Say whether to take more factors or fewer."""
    count = len(factors)
    idle = factors.index[factors["series"] < 2]
    scores = f"(score {left.strength:.1f}; chance gives up to {left.chance:.1f})"
    if len(idle):
        verdict = f"Factor {idle[0]} links" if len(idle) == 1 else f"Factors {listing(idle)} link"
        remedy = "fit each series alone" if len(idle) == count else f"factors={count - len(idle)} should do as well"
        return f"{verdict} no two series clearly, so {remedy}."
    if left.strength > left.chance:
        most = listing(names[left.series[:_MOST_NAMED]])
        return f"The residuals still move together, most in {most} {scores}. Try factors={count + 1}."
    return f"Every factor links several series, and the residuals show no further one {scores}."


def sections(factors: pd.DataFrame, series: pd.DataFrame, left: Leftover, ess: pd.Series) -> list[Section]:
    """Return the tables of the factors and of the series, with their explanations and the advice on `factors`.

    Args:
        factors: The `factor_table`.
        series: A row of posterior means for each series.
        left: The strongest pattern in the residuals.
        ess: The smallest effective sample size among each series' idiosyncratic parameters.
    """
    about_factors = (
        "Each factor's average share of the variances, and the number of series whose loading is clear of zero:"
    )
    about_series = "The last volatility, the share that the factors explain, and the parameters of the series' own term"
    if len(series) > _MOST_ROWS:
        about_series += f", across the {len(series):,} series"
        series = series.quantile([0, 0.25, 0.5, 0.75, 1]).set_axis(["min", "25%", "median", "75%", "max"])
    found: list[Section] = [about_factors, format_table(factors), _advice(factors, left, ess.index)]
    found += [f"{about_series}:", format_table(series)]
    slow = ess[ess < _FEWEST_EFFECTIVE].sort_values()
    if len(slow):
        found.append(
            f"The own parameters of {listing(slow.index)} have under {_FEWEST_EFFECTIVE} effective draws, so their "
            "figures are rough. Convergence is judged on the covariances."
        )
    return found


def describe_priors(model: FactorModel, priors: FactorPriors) -> list[str]:
    """Return a line on the prior of each part of the model."""
    lines = [f"Loadings: {describe_normal(priors.loading_sd, f'normal-gamma, {SCALED}')}"]
    if model.constant:
        lines.append(f"Constants: {describe_normal(priors.constant_sd)}")
    lines.append(f"Each series' own term: {describe_log_variance(priors.idiosyncratic, 'mu')}")
    lines.append(f"Each factor: {priors.factors or 'the default Priors()'}, with mu = 0")
    return lines
