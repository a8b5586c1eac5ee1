"""A file's rows are merged with a fit's data so that each value counts once, and none is lost."""

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import InputError
from svjax.data.panel import Panel
from svjax.data.price_spans import on_saved_spans
from svjax.data.revisions import revise
from svjax.data.series import SingleSeries
from svjax.data.zeros import ZeroRule

Y = np.random.default_rng(0).normal(size=1806)
OLD = pd.Series(Y[:1800])
DAYS = pd.bdate_range("2024-01-01", periods=30)


def merged(file, old=OLD):
    return revise(SingleSeries(svjax.Model(), old, None, ZeroRule()), pd.Series(file))


def revised(place):
    return np.where(np.arange(len(Y)) == place, 9.0, Y)


@pytest.mark.parametrize(
    "file", [Y, Y[500:], Y[1799:], Y[1800:], np.delete(Y, 30), np.delete(Y, 1500), np.insert(Y, 30, 1.0), Y.round(4)]
)
def test_a_file_without_dates_adds_only_what_is_new(file):
    found = merged(file)
    np.testing.assert_allclose(found.later[0], Y[1800:], atol=1e-4)
    assert found.revised <= 2  # Those beside a row that was inserted or removed may pass for revisions.


@pytest.mark.parametrize(("place", "start"), [(700, 0), (1799, 0), (700, 500)])
def test_a_revision_without_dates_lands_on_its_own_row(place, start):
    found = merged(revised(place)[start:])
    assert found.describe() == "revises 1 value"
    np.testing.assert_array_equal(np.r_[found.past[0], found.later[0]], revised(place))


def test_a_rolling_file_of_slightly_adjusted_returns_adds_only_what_is_new():
    np.testing.assert_array_equal(merged(1.03 * Y[1500:]).later[0], 1.03 * Y[1800:])


def test_an_older_file_adds_and_changes_nothing():
    for older in (Y[:900], Y[:1797], Y[1500:1750]):
        found = merged(older)
        assert found.later[0].empty
        assert not found.describe()


def test_the_history_on_another_scale_is_refused():
    with pytest.raises(InputError, match="differ from the saved ones"):
        merged(100 * Y)


@pytest.mark.parametrize("digits", [0, 12])
def test_new_values_are_not_taken_for_old_ones_by_chance(digits):
    generator = np.random.default_rng(1)
    for _ in range(100):
        old, new = (pd.Series(generator.normal(size=size).round(digits)) for size in (500, 100))
        assert len(merged(new, old).later[0]) == 100


def test_a_table_in_levels_takes_small_revisions_late_values_and_regressors():
    quarters = pd.date_range("2000", periods=40, freq="QS")
    today = pd.DataFrame(900 + Y[:80].reshape(40, 2).cumsum(axis=0), quarters, ["GDP", "CPI"])
    x = pd.DataFrame({"oil": Y[100:140]}, quarters)
    old, old_x = today[:38].copy(), x[:38].copy()
    old.iloc[-1, 0] = np.nan
    old.iloc[-2, 0] += 0.1
    old_x.iloc[-3] += 1
    dataset = Panel(svjax.VAR(1), old, old_x, (ZeroRule(),) * 2)
    file = today[30:][["CPI", "GDP"]].copy()
    file.iloc[0, 0] = np.nan
    found = revise(dataset, file, x)
    assert found.describe() == "fills 1 missing value and revises 2 values"
    for whole, expected in zip(found.whole(dataset), (today, x), strict=False):
        pd.testing.assert_frame_equal(whole, expected, check_freq=False)


@pytest.mark.parametrize("seed", range(40))
def test_whichever_prices_two_files_lack_the_returns_add_up_to_the_whole_move(seed):
    generator = np.random.default_rng(seed)
    prices = pd.Series(np.exp(Y[:30].cumsum() / 50), DAYS)
    is_saved, is_filed = generator.random((2, 30)) > 0.15
    is_saved[[0, 24]] = is_filed[[24, 29]] = True
    is_saved[25:] = is_filed[: generator.integers(24)] = False
    saved, file = np.log(prices[is_saved]).diff()[1:], prices[is_filed]
    if seed % 2:  # In a table, a date without a price has a row.
        saved = saved.reindex(DAYS[1:25])
    dataset = SingleSeries(svjax.Model(), saved, None, ZeroRule())
    returns = on_saved_spans(np.log(file).diff()[1:], file.index, saved, "f")
    whole = revise(dataset, returns).whole(dataset)[0].dropna()
    np.testing.assert_allclose(whole.cumsum(), np.log(prices / prices.iloc[0])[whole.index], atol=1e-12)
    assert whole.index[-1] == DAYS[-1]
