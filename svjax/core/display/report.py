"""One self-contained HTML page for a result."""

import base64
import html
import io
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from svjax.core.display.plots import Canvas, blank_figure
from svjax.core.display.tables import Section, as_html
from svjax.core.residual_tests import residual_tests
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
_SIGNIFICANT = 0.01


class Report(NamedTuple):
    """What a page holds, in order. A picture is a function that draws on a figure."""

    title: str
    warnings: list[str]
    sections: list[Section]
    findings: list[str]
    pictures: dict[str, Callable[[Canvas], "Figure"]]
    priors: list[str]
    seed: int


def describe_chains(table: pd.DataFrame, converged: bool) -> str:
    """The diagnostics of a summary's rows, in words."""
    verdict = "The chains have converged." if converged else "The chains have not converged; don't rely on this fit."
    if table.empty:
        return verdict
    return (
        f"{verdict} The largest R-hat is {table['r_hat'].max():.3f}, and it should be below 1.01. The draws are worth "
        f"at least {table['ess_bulk'].min():,.0f} independent ones."
    )


def describe_volatility(values: pd.Series, last: pd.Series, is_custom: bool) -> list[str]:
    """What the parameters and the last date's row mean: of volatility, or under a user's density of h."""
    found, (state, shown) = [], ("h", "h") if is_custom else ("the log variance", "volatility")
    if 0 < values.get("phi", 0) < 1:
        found.append(f"A shock to {state} fades by half in {math.log(0.5) / math.log(values['phi']):.3g} periods.")
    return [
        *found,
        f"On the last date {shown} is {last['mean']:.3g} (95% band {last['lower']:.3g} to {last['upper']:.3g}).",
    ]


def _shape_advice(scores: np.ndarray, model: Model) -> str:
    """The options that the residuals' skewness and kurtosis call for."""
    if model.observation is not None:
        return "The QQ plot shows where the density is off."
    standard = (standard := scores[~np.isnan(scores)] - np.nanmean(scores)) / standard.std()
    # Each moment in its standard errors under normality.
    skewness, kurtosis = np.sqrt(standard.size / np.array([6, 24])) * [np.mean(standard**3), np.mean(standard**4) - 3]
    options = ["skew=True (--skew)"] * bool(abs(skewness) > 2 and not model.skew)
    options += ['t errors, errors="t" (--errors t)'] * bool(kurtosis > 2 and model.errors == "normal")
    if options:
        return f"Try {' and '.join(options)}."
    return "Look for outliers in the QQ plot. Your own density, an svjax.Observation, can have jumps."


def describe_residuals(scores: np.ndarray, model: Model) -> list[str]:
    """What the predictive residuals say of the model, and what to try."""
    plain, squared = (residual_tests(values, 20)["p_value"] for values in (scores, scores**2))
    leverage = "leverage=True (--leverage) or " * (not model.leverage and model.observation is None)
    checks = (
        (plain["jarque_bera"], "are as normal as they should be", "are not normal", _shape_advice(scores, model)),
        (plain["ljung_box"], "show no autocorrelation", "are autocorrelated", "Try lags in the mean, with ar= (--ar)."),
        (
            squared["ljung_box"],
            "show no leftover volatility clustering",
            "still cluster in size",
            f"Try {leverage}volatility_x= (--volatility-x), for patterns such as the time of day.",
        ),
    )
    return [
        f"The predictive residuals {bad} (p = {p:.2g}). {remedy}"
        if p < _SIGNIFICANT
        else f"The predictive residuals {good} (p = {p:.2g})."
        for p, good, bad, remedy in checks
    ]


def _picture(title: str, draw: Callable[[Canvas], "Figure"]) -> str:
    image = io.BytesIO()
    figure = draw(blank_figure())
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    figure.set_layout_engine(None)  # Else saving would draw everything once more to find the layout.
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None}, pil_kwargs={"compress_level": 2})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<h2>{title}</h2><img alt="{title}" src="{source}">'


def _listed(lines: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{html.escape(line)}</li>" for line in lines) + "</ul>"


def write_report(report: Report, path: FilePath) -> None:
    """Write the page atomically."""
    title = html.escape(report.title)
    body = [f"<h1>{title}</h1>", *(f'<p class="warning">{html.escape(text)}</p>' for text in report.warnings)]
    body += [as_html(report.sections), "<h2>Diagnostics</h2>", _listed(report.findings)]
    body += [_picture(*picture) for picture in report.pictures.items()] + [_listed(report.priors)] * bool(report.priors)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style>"
    )
    body += [f"<footer>svjax {__version__}, seed {report.seed}</footer>"]
    with replacing(path) as draft:
        draft.write_text(
            f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{"".join(body)}</body></html>\n', "utf-8"
        )
