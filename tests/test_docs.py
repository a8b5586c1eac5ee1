"""The examples in the README and the manual run as written, and print and draw what their pages show."""

import importlib.util
import re

import pytest

from tests.shared import ROOT

_spec = importlib.util.spec_from_file_location("redraw", ROOT / "docs" / "redraw.py")
redraw = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(redraw)

WITH_EXAMPLES = [page for page in redraw.PAGES if re.search(rb"```(python|console)", page.read_bytes())]


def layout(text):
    """Each line's words, without the digits and the padding that differ between machines and versions of JAX."""
    masked = re.sub(r"-?\d+(,\d{3})*(\.\d*)?(e[-+]?\d+)?", "#", text)
    return [" ".join(re.findall(r"\w+|\S", line)) for line in masked.splitlines()]


def the_var_recovers_the_truth(variables):
    for name, truth in (("coefficients", variables["truth"]), ("sigmas", 0.3)):
        draws = variables[name][200:]
        assert (abs(draws.mean(axis=0) - truth) < 4 * draws.std(axis=0)).all()


def the_value_at_risk_passes_its_backtest(variables):
    assert variables["backtest"].summary().loc[0.99, "christoffersen_p"] > 0.05


def the_intervals_hold_the_truth(variables):
    assert variables["table"].eval("lower < truth < upper").all()


def two_factors_converge_and_beat_one(variables):
    assert variables["posterior"].converged
    assert variables["gain"].mean() > 2 * variables["gain"].sem()


def the_exact_fit_beats_the_quasi_one_and_the_own_models_converge(variables):
    rows = variables["rows"]
    assert all(rows["exact", name][1] < rows["qmle", name][1] for name in ("phi", "sigma"))
    assert variables["fit"].converged
    assert variables["components"].converged
    assert variables["check"].error < 0.01


CLAIMS = {
    "research.md": the_exact_fit_beats_the_quasi_one_and_the_own_models_converge,
    "portfolios.md": two_factors_converge_and_beat_one,
    "kernels.md": the_var_recovers_the_truth,
    "tutorial.md": the_value_at_risk_passes_its_backtest,
    "validation.md": the_intervals_hold_the_truth,
}


SUITES = {
    **dict.fromkeys(["tutorial.md", "models.md", "own-density.md", "kernels.md"], pytest.mark.exhaustive),
    "hierarchical.md": pytest.mark.exhaustive,
    "README.md": pytest.mark.exhaustive,
    "estimators.md": pytest.mark.exhaustive,
    **dict.fromkeys(["portfolios.md", "var.md", "research.md"], pytest.mark.long),
}


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=SUITES.get(page.name, ())) for page in WITH_EXAMPLES],
)
def test_examples_print_and_draw_what_the_page_shows(page, tmp_path):
    real, variables = redraw.run_page(page, tmp_path)
    assert layout(real) == layout(page.read_text(encoding="utf-8")), "If the change is meant, run docs/redraw.py."
    for picture in redraw.pictures(page):
        assert (tmp_path / picture.name).exists(), picture.name
    if page.name in CLAIMS:
        CLAIMS[page.name](variables)


def test_layout_ignores_numbers_but_not_words_or_shape():
    shown = layout("mean  sd\nmu -1.5  2,000\n[ 0.6 1. ]")
    assert layout("mean sd\nmu  1e-05 950\n[-0.61  0.9]") == shown
    assert layout("mean  se\nmu -1.5  2,000\n[ 0.6 1. ]") != shown
    assert layout("mean  sd\nmu nan  2,000\n[ 0.6 1. ]") != shown
    assert layout("mean  sd\nmu -1.5\n2,000 [ 0.6 1. ]") != shown


def test_links_lead_to_files_and_headings():
    for page in [*redraw.PAGES, ROOT / "CONTRIBUTING.md"]:
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings], page.name
