"""One self-contained HTML page for a result."""

import base64
import html
import io
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from svjax.core.display.canvas import Canvas, blank_figure
from svjax.core.display.tables import Section, as_html
from svjax.core.residual_tests import residual_tests, skewness_and_kurtosis
from svjax.runtime.writing import FilePath, replacing
from svjax.version import __version__
from svjax.volatility import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #202124; background: white; max-width: 58rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2rem; font-size: 1.2rem }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #dadce0 }
img { width: 100% }
.warning { background: #fdf3e1; border-left: 4px solid #d98a00; padding: .5rem 1rem }
footer { color: #5f6368; margin-top: 2rem; font-size: .85rem }
"""
_SIGNIFICANT = 0.01  # A test of the residuals fails below this p-value.
_TEST_LAGS = 20
_NOTABLE = 2  # A moment of the residuals calls for an option beyond so many standard errors.


class Report(NamedTuple):
    """What a report's page holds, in the order in which it is shown.

    Attributes:
        title: The page's heading.
        warnings: The text of each of the result's warnings.
        sections: The paragraphs and tables of its summary.
        findings: The diagnostics, each in a sentence or two.
        pictures: For each heading, a function that draws on a figure.
        priors: A line for each prior.
        seed: The seed that reproduces the result.
    """

    title: str
    warnings: list[str]
    sections: list[Section]
    findings: list[str]
    pictures: dict[str, Callable[[Canvas], "Figure"]]
    priors: list[str]
    seed: int


def describe_chains(table: pd.DataFrame, converged: bool) -> str:
    """Say in words whether the chains have converged, from a summary's columns `r_hat` and `ess_bulk`."""
    verdict = "The chains have converged." if converged else "The chains have not converged; don't rely on this fit."
    if table.empty:
        return verdict
    return (
        f"{verdict} The largest R-hat is {table['r_hat'].max():.3f}, and it should be below 1.01. The draws are worth "
        f"at least {table['ess_bulk'].min():,.0f} independent ones."
    )


def describe_volatility(values: pd.Series, last: pd.Series, is_custom: bool) -> list[str]:
    """Say in words how long a shock lasts, and where volatility stands on the last date.

    Args:
        values: The estimates of the parameters, by name.
        last: The last date's `mean`, `lower` and `upper`.
        is_custom: Whether the density is a user's own, so that `last` describes h and not a volatility.
    """
    state = "h" if is_custom else "the log variance"
    shown = "h" if is_custom else "volatility"
    found = []
    if 0 < values.get("phi", 0) < 1:
        half_life = math.log(0.5) / math.log(values["phi"])
        found.append(f"A shock to {state} fades by half in {half_life:.3g} periods.")
    found.append(
        f"On the last date {shown} is {last['mean']:.3g} (95% band {last['lower']:.3g} to {last['upper']:.3g})."
    )
    return found


def _shape_advice(scores: np.ndarray, model: Model) -> str:
    """Name the options that the residuals' skewness and kurtosis call for."""
    if model.observation is not None:
        return "The QQ plot shows where the density is off."
    values = scores[~np.isnan(scores)]
    skewness, kurtosis = skewness_and_kurtosis(values)
    options = []
    # Under normality, the two moments have the variances 6 / T and 24 / T.
    if abs(skewness) > _NOTABLE * math.sqrt(6 / values.size) and not model.skew:
        options.append("skew=True (--skew)")
    if kurtosis > _NOTABLE * math.sqrt(24 / values.size) and model.errors == "normal":
        options.append('t errors, errors="t" (--errors t)')
    if options:
        return f"Try {' and '.join(options)}."
    return "Look for outliers in the QQ plot. Your own density, an svjax.Observation, can have jumps."


def _finding(p_value: float, passed: str, failed: str, remedy: str) -> str:
    """Put one test of the residuals in words, with the `remedy` if it has failed."""
    if p_value < _SIGNIFICANT:
        return f"The predictive residuals {failed} (p = {p_value:.2g}). {remedy}"
    return f"The predictive residuals {passed} (p = {p_value:.2g})."


def describe_residuals(scores: np.ndarray, model: Model) -> list[str]:
    """Say in words what the predictive residuals [T] show of the model, and what to try.

    A page is passed on to readers who may use Python or the command, so its advice has both spellings of an option.
    """
    plain = residual_tests(scores, _TEST_LAGS)["p_value"]
    squared = residual_tests(scores**2, _TEST_LAGS)["p_value"]
    options = "volatility_x= (--volatility-x)"
    if not model.leverage and model.observation is None:
        options = f"leverage=True (--leverage) or {options}"
    lag_advice = "Try lags in the mean, with ar= (--ar)."
    size_advice = f"Try {options}, for patterns such as the time of day."
    return [
        _finding(
            plain["jarque_bera"], "are as normal as they should be", "are not normal", _shape_advice(scores, model)
        ),
        _finding(plain["ljung_box"], "show no autocorrelation", "are autocorrelated", lag_advice),
        _finding(squared["ljung_box"], "show no leftover volatility clustering", "still cluster in size", size_advice),
    ]


def _picture(title: str, draw: Callable[[Canvas], "Figure"]) -> str:
    """Draw a picture, and return it under its title as HTML that holds the image itself."""
    image = io.BytesIO()
    figure = draw(blank_figure())
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    figure.set_layout_engine(None)  # Else saving would draw everything once more to find the layout.
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None}, pil_kwargs={"compress_level": 2})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<h2>{title}</h2><img alt="{title}" src="{source}">'


def _listed(lines: list[str]) -> str:
    """Return the lines as an HTML list."""
    return "<ul>" + "".join(f"<li>{html.escape(line)}</li>" for line in lines) + "</ul>"


def write_report(report: Report, path: FilePath) -> None:
    """Write the report as one HTML page, atomically."""
    title = html.escape(report.title)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style>"
    )
    body = [f"<h1>{title}</h1>"]
    body += [f'<p class="warning">{html.escape(text)}</p>' for text in report.warnings]
    body += [as_html(report.sections), "<h2>Diagnostics</h2>", _listed(report.findings)]
    body += [_picture(heading, draw) for heading, draw in report.pictures.items()]
    if report.priors:
        body.append(_listed(report.priors))
    body.append(f"<footer>svjax {__version__}, seed {report.seed}</footer>")
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{"".join(body)}</body></html>\n'
    with replacing(path) as draft:
        draft.write_text(page, "utf-8")
