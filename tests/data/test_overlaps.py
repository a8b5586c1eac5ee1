import numpy as np
import pandas as pd
import pytest

from svjax import InputError
from svjax.data.overlaps import unseen

Y = np.random.default_rng(0).normal(size=1806)
OLD = pd.Series(Y[:1800])


def revised(place):
    return np.where(np.arange(len(Y)) == place, 9.0, Y)


@pytest.mark.parametrize(
    "file",
    [Y, revised(700), revised(1799), Y[500:], Y[1799:], Y[1800:], np.delete(Y, 30), np.insert(Y, 30, 1.0), Y.round(4)],
)
def test_a_file_without_dates_adds_only_what_is_new(file):
    np.testing.assert_allclose(unseen(pd.Series(file), OLD, "f"), Y[1800:], atol=1e-4)


def test_a_rolling_file_of_slightly_adjusted_returns_adds_only_what_is_new():
    np.testing.assert_array_equal(unseen(pd.Series(1.03 * Y[1500:]), OLD, "f"), 1.03 * Y[1800:])


def test_a_revision_is_mentioned_and_an_older_file_adds_nothing(caplog):
    unseen(pd.Series(revised(700)), OLD, "f")
    assert "revises 1 of the saved returns" in caplog.text
    for older in (Y[:900], Y[:1797], Y[1500:1750]):
        assert unseen(pd.Series(older), OLD, "f").empty


def test_the_history_on_another_scale_is_refused():
    with pytest.raises(InputError, match="differ from the saved ones"):
        unseen(pd.Series(100 * Y), OLD, "f")


@pytest.mark.parametrize("digits", [0, 12])
def test_new_values_are_not_taken_for_old_ones_by_chance(digits):
    generator = np.random.default_rng(1)
    for _ in range(100):
        old, new = (pd.Series(generator.normal(size=size).round(digits)) for size in (500, 100))
        assert len(unseen(new, old, "f")) == 100
