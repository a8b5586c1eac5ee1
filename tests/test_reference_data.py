"""The project's copies of reference data equal the originals, and serve where those are absent."""

import json

import pytest

from tests import shared


def test_the_rates_equal_the_original():
    original = shared.outside("data/ecb.csv")
    assert shared.path("data/ecb.csv").read_text().splitlines() == original.read_text().splitlines()


def test_the_figures_are_all_the_originals_of_their_series():
    for section, rows in json.loads((shared.HELD / "reference.json").read_text()).items():
        names = {row["series"] for row in rows}
        assert rows == [row for row in shared.reference(section) if row["series"] in names]


def test_the_copies_need_no_folder_outside_the_project(tmp_path, monkeypatch):
    monkeypatch.setenv("SVJAX_SHARED", str(tmp_path))
    monkeypatch.setenv("CI", "true")  # Fails where it would otherwise skip.
    assert len(shared.series("usd")) == 3139
    assert shared.row("exact_posterior", "usd", priors="default")["log_evidence"] == -3051.42
    assert shared.row("multivariate", "six")["next_correlation"]["AUD,CAD"] == 0.63
    with pytest.raises(pytest.fail.Exception, match="SVJAX_SHARED"):
        shared.series("gbp")
