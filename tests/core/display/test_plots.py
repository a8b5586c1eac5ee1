import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import svjax
from svjax import InputError, plots
from tests.made import dated, posterior_at

NAME, FORMULA = r"US$/A$ <script>\frac{", "=SUM(A1)"


@pytest.fixture(scope="module")
def posterior():
    y = dated(np.sin(np.arange(60) ** 2)).rename(NAME)
    return posterior_at(
        {"mu": -1.0, "phi": 0.9, "sigma": 0.3, FORMULA: 0.1}, spread=0.01, y=y, x=y.shift().fillna(0).rename(FORMULA)
    )


@pytest.mark.parametrize(
    ("kind", "count"), [("volatility", 1), ("filtering", 1), ("residuals", 2), ("traces", 4), ("priors", 4)]
)
def test_each_plot_draws_on_the_given_axes_with_names_as_text(posterior, kind, count):
    figure = Figure()
    axes = figure.subplots(count, squeeze=False)[:, 0]
    assert posterior.plot(kind, ax=axes) is figure
    figure.draw_without_rendering()
    assert all(panel.has_data() for panel in axes)
    assert any(name in panel.get_title("left") for panel in axes for name in (NAME, FORMULA))


def test_plots_show_the_results_numbers(posterior):
    figure = posterior.plot()
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), posterior.volatility()["median"])
    points, height = posterior.plot("priors").axes[2].lines[0].get_data()
    np.testing.assert_allclose(height, stats.halfnorm.pdf(points))
    forecast = posterior.forecast(4, x=np.zeros(4))
    median = forecast.plot(kind="cumulative").axes[0].lines[1].get_ydata()
    np.testing.assert_allclose(median, [0, *forecast.returns(cumulative=True)["median"]], atol=1e-12)
    (overlay := plots.overlay({"_first": posterior, NAME: posterior})).draw_without_rendering()
    assert [text.get_text() for text in overlay.axes[0].get_legend().get_texts()][1:] == ["_first", NAME]
    with pytest.raises(InputError, match="needs 4 axes"):
        posterior.plot("traces", ax=figure.axes[0])
    pyplot.close("all")


def test_violations_are_marked():
    result = svjax.backtest(
        svjax.simulate(1000, {"mu": -1, "phi": 0.95, "sigma": 0.3})["y"], first=-100, refit=100, method="qmle"
    )
    marked = result.plot(Figure(), level=0.05).axes[0].lines[2].get_ydata()
    assert list(marked) == list(result.y[result.pit < 0.05]) != []


def test_names_stay_text_in_the_report_the_notebook_and_csv(posterior, tmp_path):
    posterior.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    for text in (page, posterior._repr_html_()):
        assert "<script" not in text
        assert "US$/A$ &lt;script&gt;" in text
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 5
    assert "The chains have converged" in page
    for table in ("summary", "volatility"):
        posterior.to_csv(tmp_path / f"{table}.csv", table)
    summary, volatility = (pd.read_csv(tmp_path / f"{table}.csv", index_col=0) for table in ("summary", "volatility"))
    assert (summary.index[-1], summary.loc["mu", "mean"]) == (f"'{FORMULA}", pytest.approx(posterior.params["mu"]))
    np.testing.assert_allclose(volatility, posterior.volatility())
