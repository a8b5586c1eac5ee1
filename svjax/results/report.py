"""One self-contained HTML page for a result."""

import base64
import html
import io
import math
import os
from typing import Any

from matplotlib.figure import Figure

from svjax import __version__
from svjax.io.writing import replacing, require_writable
from svjax.model.priors import describe
from svjax.results import plots
from svjax.results.base import Result
from svjax.results.posterior import Posterior
from svjax.results.residual_tests import residual_tests
from svjax.results.tables import as_html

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


def _convergence(result: Any) -> str:
    if not isinstance(result, Posterior):
        return (
            "The optimiser reached a proper maximum."
            if result.converged
            else f"Don't rely on this fit: {result.status}."
        )
    table = result.summary().dropna()
    verdict = (
        "The chains have converged." if result.converged else "The chains have not converged; don't rely on this fit."
    )
    if table.empty:
        return verdict
    return (
        f"{verdict} The largest R-hat is {table['r_hat'].max():.3f}, and it should be below 1.01. The draws are worth "
        f"at least {table['ess_bulk'].min():,.0f} independent ones."
    )


def _meaning(result: Result) -> list[str]:
    values, found = result.params, []
    if 0 < values.get("phi", 0) < 1:
        found.append(
            f"A shock to the log variance fades by half in {math.log(0.5) / math.log(values['phi']):.3g} periods."
        )
    last = result.volatility().iloc[-1]
    return [
        *found,
        f"On the last date volatility is {last['mean']:.3g} (95% band {last['lower']:.3g} to {last['upper']:.3g}).",
    ]


def _adequacy(result: Result) -> list[str]:
    scores, model = result.residuals("predictive").to_numpy(), result.model
    plain, squared = (residual_tests(values, 20)["p_value"] for values in (scores, scores**2))
    tails = "Try t errors." if model.errors == "normal" else "Look for skew or outliers in the QQ plot."
    checks = (
        (plain["jarque_bera"], "are as normal as they should be", "are not normal", tails),
        (plain["ljung_box"], "show no autocorrelation", "are autocorrelated", "Try lags in the mean."),
        (
            squared["ljung_box"],
            "show no leftover volatility clustering",
            "still cluster in size",
            "See the squares' plot.",
        ),
    )
    return [
        f"The predictive residuals {bad} (p = {p:.2g}). {remedy}"
        if p < _SIGNIFICANT
        else f"The predictive residuals {good} (p = {p:.2g})."
        for p, good, bad, remedy in checks
    ]


def _picture(title: str, plot: Any, subject: Any) -> str:
    image = io.BytesIO()
    plot(subject, ax=Figure(layout="constrained")).savefig(image, format="png", dpi=130, metadata={"Software": None})
    return (
        f'<h2>{title}</h2><img alt="{title}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    )


def _listed(lines: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{html.escape(line)}</li>" for line in lines) + "</ul>"


def write_report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the page atomically."""
    require_writable(path)
    title = html.escape("Stochastic volatility" + ("" if result.y.name is None else f" of {result.y.name}"))
    body = [f"<h1>{title}</h1>", *(f'<p class="warning">{html.escape(text)}</p>' for text in result.warnings)]
    body += [as_html(result._sections()), "<h2>Diagnostics</h2>"]
    body += [_listed([_convergence(result), *_meaning(result), *_adequacy(result)])]
    body += [_picture("Volatility", plots.volatility, result), _picture("Filtering density", plots.filtering, result)]
    body += [_picture("Residuals", plots.residuals, result)]
    if isinstance(result, Posterior) and (free := result._free_priors()):
        body += [_picture("Traces", plots.traces, result), _picture("Posterior and prior", plots.priors, result)]
        body += [_listed([f"{name} ~ {describe(prior)}" for name, prior in free.items()])]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style>"
    )
    body += [f"<footer>svjax {__version__}, seed {result.seed}</footer>"]
    with replacing(path) as draft:
        draft.write_text(
            f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{"".join(body)}</body></html>\n', "utf-8"
        )
