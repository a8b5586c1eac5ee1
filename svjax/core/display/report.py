"""One self-contained HTML page for a result."""

import base64
import html
import io
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from svjax.core.convergence import HIGHEST_CHANCE_R_HAT, HIGHEST_R_HAT
from svjax.core.display.canvas import Canvas, blank_figure
from svjax.core.display.tables import Section, as_html
from svjax.runtime.writing import FilePath, replacing
from svjax.version import __version__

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


def _describe_r_hat(r_hat: pd.Series, converged: bool, updated: bool) -> str:
    """Say how the largest R-hat compares with the limit by which convergence was judged."""
    largest = f"The largest R-hat is {r_hat.max():.3f}"
    if r_hat.max() <= HIGHEST_R_HAT:
        return f"{largest}, which is within the limit of {HIGHEST_R_HAT}."
    if not converged:
        return f"{largest}, and it should be below {HIGHEST_R_HAT}."
    if updated:  # An update may have resampled the draws that were judged.
        return "That was judged on the sampler's own draws, before the update."
    return (
        f"{largest}. Of the {len(r_hat):,} quantities judged, {(r_hat > HIGHEST_R_HAT).sum():,} passed the usual "
        f"{HIGHEST_R_HAT}. So few can do that by chance, and their limit is {HIGHEST_CHANCE_R_HAT}."
    )


def describe_chains(table: pd.DataFrame, converged: bool, updated: bool = False) -> str:
    """Say in words whether the chains have converged, from a summary's columns `r_hat` and `ess_bulk`."""
    verdict = "The chains have converged." if converged else "The chains have not converged; don't rely on this fit."
    if table.empty:
        return verdict
    worth = f"The draws are worth at least {table['ess_bulk'].min():,.0f} independent ones."
    return f"{verdict} {_describe_r_hat(table['r_hat'], converged, updated)} {worth}"


def _picture(title: str, draw: Callable[[Canvas], "Figure"]) -> str:
    """Draw a picture, and return it under its title as HTML that holds the image itself."""
    image = io.BytesIO()
    figure = draw(blank_figure())
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    figure.set_layout_engine(None)  # Otherwise saving would draw everything once more to find the layout.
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
