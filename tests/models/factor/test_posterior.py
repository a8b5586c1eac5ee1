"""A factor model's tables against dense matrices, and what it prints."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import InputError
from svjax.data.panel_checks import as_panel
from svjax.models.factor.alignment import aligned
from svjax.models.factor.choice import leftover
from svjax.models.factor.draws import FactorDraws
from tests.models.factor.examples import LOADINGS, NAMES, RICH_MODEL, dense, made


@pytest.fixture(scope="module")
def posterior():
    return made(RICH_MODEL, draws=200, stride=5, spread=0.7, scatter=0.1, factor_rho=[-0.7, 0.2])


def matrices(posterior):
    """Those of the kept paths [N, T, m, m]."""
    loadings = np.concatenate(posterior.draws["loadings"][:, :: posterior.path_stride])[:, None]
    return dense(loadings, *(np.concatenate(posterior.paths[name]).swapaxes(1, 2) for name in "gh"))


def test_tables_equal_those_of_dense_matrices(posterior):
    covariances = matrices(posterior)
    sd = np.sqrt(np.einsum("ntii->nti", covariances))
    correlations, date = covariances / sd[..., None] / sd[..., None, :], posterior.y.index[7]
    close = lambda ours, theirs: np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-7)  # noqa: E731
    close(posterior.covariance(date), covariances[:, 7].mean(axis=0))
    close(posterior.correlation(str(date.date())), correlations[:, 7].mean(axis=0))
    close(posterior.volatility(annualise=4), 2 * sd.mean(axis=0))
    close(posterior.volatility("c", 0.8)["median"], np.sqrt(np.prod(np.sort(sd[..., 2], axis=0)[39:41], axis=0)))
    close(posterior.correlation_path("b", "e", 0.8)["upper"], np.quantile(correlations[..., 1, 4], 0.9, axis=0))
    shares = 1 - np.exp(np.concatenate(posterior.paths["h"]).swapaxes(1, 2)) / sd**2
    close(posterior.explained(), shares.mean(axis=(0, 1)))
    close(posterior.explained(7), shares[:, 7].mean(axis=0))
    last = posterior.internals.figures
    close(posterior.covariance(), dense(posterior.draws["loadings"], last["last_g"], last["last_h"]).mean(axis=(0, 1)))
    row = posterior.summary().loc["loadings[c, 2]"]
    close(row[["mean", "sd"]], [(own := posterior.draws["loadings"][..., 2, 1]).mean(), own.std(ddof=1)])


def scrambled(fitted, swapping=True):
    """The same draws, with each one's factors in a random order and with random signs."""
    generator = np.random.default_rng(0)
    swapped, signs = (
        swapping & (generator.uniform(size=fitted.shape) < 0.5),
        generator.choice([-1, 1], (*fitted.shape, 2)),
    )
    draws, figures, paths = (
        {k: v.copy() for k, v in part.items()} for part in (fitted.draws, fitted.figures, fitted.paths)
    )
    for chain, draw in np.ndindex(fitted.shape):
        order, sign = [1, 0] if swapped[chain, draw] else [0, 1], signs[chain, draw]
        for name in ("factor_phi", "factor_sigma", "factor_nu", "last_g", "mean_g"):
            (draws | figures)[name][chain, draw] = (draws | figures)[name][chain, draw][order]
        for name in ("loadings", "factor_rho", "last_f", "last_factor_z"):
            (draws | figures)[name][chain, draw] = (draws | figures)[name][chain, draw][..., order] * sign
        if draw % fitted.path_stride == 0:
            kept = chain, draw // fitted.path_stride
            paths["g"][kept], paths["f"][kept] = paths["g"][kept][order], paths["f"][kept][order] * sign[:, None]
    return replace(fitted, draws=draws, figures=figures, paths=paths)


def test_alignment_undoes_any_relabelling(posterior):
    found = aligned(mixed := scrambled(posterior.internals))
    assert np.abs(mixed.draws["loadings"].mean(axis=(0, 1))).max() < 0.2
    for part in ("draws", "figures", "paths"):
        for name, values in getattr(posterior.internals, part).items():
            np.testing.assert_array_equal(getattr(found, part)[name], values, name)


def test_a_factor_with_zeros_of_its_own_keeps_its_place():
    model, weak_first = replace(RICH_MODEL, zero_loadings="upper"), LOADINGS * [0.2, 1]
    fitted = made(model, draws=20, stride=5, loadings=weak_first).internals
    np.testing.assert_allclose(aligned(scrambled(fitted, swapping=False)).draws["loadings"], fitted.draws["loadings"])


def exact(series, length, factors, left_out, seed):
    """A posterior whose draws are the truth, but for the last `left_out` factors, which it misses."""
    generator = np.random.default_rng(seed)
    loadings, f = generator.normal(0.5, 0.3, (series, factors)), generator.normal(size=(factors, length))
    y = pd.DataFrame((loadings @ f + generator.standard_t(6, (series, length)) / 1.5**0.5).T).add_prefix("s")
    model = svjax.FactorModel(kept := factors - left_out)
    arrays = {"loadings": loadings[:, :kept]} | {name: np.full(series, 0.5) for name in ("mu", "phi", "sigma")}
    arrays |= {name: np.full(kept, 0.5) for name in ("factor_phi", "factor_sigma")}
    paths = {"h": np.zeros((series, length)), "g": np.zeros((kept, length)), "f": f[:kept]}
    last = {"last_h": np.zeros(series), "last_g": np.zeros(kept)}
    draws, figures, paths = ({k: v[None, None] for k, v in part.items()} for part in (arrays, last, paths))
    fitted = FactorDraws(as_panel(y, model)[0], (), svjax.FactorPriors(), draws, figures, {}, paths, 1, {})
    return svjax.FactorPosterior(fitted, "transport", True, 0, ())


@pytest.mark.parametrize(("series", "length"), [(3, 100), (10, 300), pytest.param(60, 40, marks=pytest.mark.long)])
def test_residuals_without_a_factor_rarely_suggest_one(series, length):
    found = [leftover(exact(series, length, 1, 0, seed).internals) for seed in range(100)]
    assert sum(left.strength > left.chance for left in found) <= 4  # At a rate of 1%, more has a chance of 0.003.


def test_the_summary_is_short_for_100_series_and_advises_on_the_factors():
    right, short = (repr(exact(100, 300, 3, left_out, 0)) for left_out in (0, 1))
    assert len(right.splitlines()) < 30
    assert max(map(len, right.splitlines())) <= 100
    assert "no further one" in right
    assert "Try factors=3" in " ".join(short.split())
    idle = made(draws=200, stride=5, scatter=0.05, loadings=LOADINGS * [1, 0])
    assert "Factor 2 links no two series clearly, so factors=1" in repr(idle)


def test_plots_show_the_tables(posterior):
    from matplotlib.figure import Figure

    def drawn(kind, **options):
        return posterior.plot(kind, Figure(), **options).axes

    np.testing.assert_array_equal(drawn("correlation", date=3)[0].images[0].get_array(), posterior.correlation(3))
    path = drawn("correlation_path", series=["a", "d"])[0].lines[0].get_ydata()
    np.testing.assert_array_equal(path, posterior.correlation_path("a", "d")["median"])
    np.testing.assert_array_equal(drawn("factors")[1].lines[0].get_ydata(), posterior.factor_volatility(2)["median"])
    np.testing.assert_allclose(drawn("loadings")[1].lines[1].get_xdata(), LOADINGS[1], atol=0.03)
    assert [axes.get_title("left") for axes in drawn("volatility", series="e")] == ["e: volatility"]


def test_exports(posterior, tmp_path):
    record = json.loads(json.dumps(posterior.to_dict(), allow_nan=False))
    assert record["covariance"]["a"]["c"] == posterior.covariance().loc["a", "c"]
    posterior.to_csv(tmp_path / "loadings.csv", "loadings")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "loadings.csv", index_col=0), posterior.loadings())
    tree = posterior.to_arviz(paths=True)
    assert list(tree.posterior["series"]) == NAMES
    np.testing.assert_array_equal(
        tree.posterior["loadings"].sel(series="b", factor=2), posterior.draws["loadings"][:, ::5, 1, 1]
    )
    assert tree.posterior["g"].dims == ("chain", "draw", "factor", "time")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.volatility("zz"), "no series 'zz'. The fit has a, b"),
        (lambda p: p.covariance("2019-06-01"), "outside the table, which runs from 2020-01-01"),
        (lambda p: p.correlation("2021"), "outside the table"),
        (lambda p: p.factor_volatility(3), "numbered from 1 to 2"),
        (lambda p: p.plot("residuals"), "Choose from 'loadings'"),
        (lambda p: p.plot("loadings", date=1), "date= is no option of the plot 'loadings'"),
        (lambda p: p.plot("correlation_path", series="a"), "two series"),
        (lambda p: p.log_evidence(), "svjax.backtest"),
        (lambda p: p.filter(), "svjax.backtest"),
        (lambda p: p.residuals(), "one series"),
        (lambda p: svjax.compare([p, p]), "svjax.backtest"),
        (lambda p: svjax.plots.overlay({"a": p}), "one series"),
    ],
)
def test_what_it_cannot_do_is_said(posterior, call, message):
    with pytest.raises(InputError, match=message):
        call(posterior)
