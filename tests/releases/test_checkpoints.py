"""Checkpoints that the releases wrote in mid run resume with their draws intact.

Each file in `checkpoints` holds the first 16 of 20 draws on `table.csv`, and `sigma.json` has those draws of sigma.
Release f4ac901 wrote them in format 1, but for the file that is named after format 2.
"""

import json
import shutil
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import VAR, FactorModel, Model
from svjax.models.var.equations import stacked
from svjax.models.var.sampler.state import regression_at
from svjax.runtime import checkpoints, chunks
from svjax.runtime.programs import Program
from svjax.transport.residuals import guide_origin
from svjax.volatility.measurement import Measurements

FOLDER = Path(__file__).parent / "checkpoints"
FIRST_RELEASE = Path(__file__).parents[1] / "api" / "format1"
SAVED_DRAWS = 16
MODELS = {
    "series": Model(),
    "factor": FactorModel(1),
    "var": VAR(1),
    "var-format2": VAR(1),
    "series-rich": Model(errors="t", leverage=True, constant=True),
    "factor-rich": FactorModel(1, errors="t", leverage=True, constant=True),
    "var-rich": VAR(1, impact="triangular", errors="t", outliers=True),
    "series-numpyro": Model(),
    "factor-numpyro": FactorModel(1),
    "var-numpyro": VAR(1),
}
# These runs are so short that compiling takes nearly all their time.
_UNOPTIMISED_SWEEPS = Program(chunks._sweeps, effort="none")


@pytest.fixture
def restored(monkeypatch):
    """Collect the sampler and each chain's state, as they are when a checkpoint has just been read."""
    found = []
    restore = checkpoints.Saved.restore

    def watched(saved, chains):
        restore(saved, chains)
        found.extend((chains.sampler.pair, state) for state in chains.progress.states)

    monkeypatch.setattr(checkpoints.Saved, "restore", watched)
    monkeypatch.setattr(chunks, "_advance", _UNOPTIMISED_SWEEPS)
    return found


def sample(name, checkpoint):
    """Make the call that wrote the fixture of this name."""
    table = pd.read_csv(FOLDER / "table.csv", index_col=0, parse_dates=True)
    options = {"method": "numpyro", "chains": 1} if name.endswith("numpyro") else {"chains": 2}
    y = table["a"] if name.startswith("series") else table
    with warnings.catch_warnings(action="ignore", category=svjax.SvjaxWarning):
        return svjax.sample(y, MODELS[name], draws=20, thin=32, warmup=60, seed=5, checkpoint=checkpoint, **options)


def assert_series_state_is_whole(sampler, state):
    """Check that the saved coordinates mean the saved parameters and path."""
    with jax.enable_x64(True):
        locate = Program(type(sampler)._locate, effort="none")
        point = locate(sampler, state.tuning.parameters.proposal, state.point.standard, state.point.z)
    np.testing.assert_allclose(
        jax.tree.leaves(point.whitening.params)[:3], jax.tree.leaves(state.params)[:3], rtol=1e-4
    )
    np.testing.assert_allclose(point.h, state.h, atol=1e-3)


def assert_tuning_is_the_saved_one(tuning, name):
    """Check each field against the file, which has them in this order around the inverse root."""
    proposal, inverse_root, rotation = tuning.parameters
    np.testing.assert_allclose(inverse_root @ proposal.root - np.eye(proposal.mean.shape[1]), 0, atol=1e-8)
    with np.load(FOLDER / f"{name}.npz") as file:
        leaves = [file[f"leaf_{number}"] for number in range(sum(key.startswith("leaf_") for key in file))]
    (place,) = (number for number, leaf in enumerate(leaves) if np.array_equal(leaf, inverse_root))
    expected = proposal.mean, proposal.root, inverse_root, rotation, tuning.step_size
    for leaf, field in zip(leaves[place - 2 : place + 3], expected, strict=True):
        np.testing.assert_array_equal(leaf, field)
    assert (tuning.guide.var > 0).all()


def assert_guide_lies_at_the_paths(sampler, state):
    """Check that the next sweep will put a VAR's guide at the level of the shocks' log variances."""

    def guides(sampler, state):
        inputs, params = sampler._inputs, state.params
        shocks = regression_at(sampler._model, inputs, state).shocks(stacked(params)) / state.outliers
        seen = Measurements(shocks, np.ones((len(shocks), 1), bool) & (inputs.active > 0))
        return state.tuning.guide.mean + jax.vmap(guide_origin)(params.volatility, state.tuning.guide, seen)[:, None]

    with jax.enable_x64(True):
        gaps = np.mean(np.asarray(Program(guides, effort="none")(sampler, state)) - state.h, axis=1)
    assert np.abs(gaps).max() < 1


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.exhaustive if name.endswith(("rich", "numpyro")) else []) for name in MODELS],
)
def test_a_checkpoint_keeps_its_draws_and_its_chains_go_on_as_before(name, restored, tmp_path):
    path = shutil.copy(FOLDER / f"{name}.npz", tmp_path)
    posterior = sample(name, path)
    sigma = posterior.draws["sigma"]
    saved = np.array(json.loads((FOLDER / "sigma.json").read_text())[name])
    assert (saved.shape[1], sigma.shape[1]) == (SAVED_DRAWS, 20)
    # A free B's shocks are put in order for display, and later draws may change that order.
    in_order = (lambda draws: np.sort(draws, axis=-1)) if name.startswith("var") else np.asarray
    np.testing.assert_allclose(in_order(sigma[:, :SAVED_DRAWS]), in_order(saved), atol=1e-8)
    assert (np.diff(sigma[:, SAVED_DRAWS - 1 :], axis=1) != 0).all()
    for rate in (values for stat, values in posterior.stats.items() if "acceptance" in stat):
        before, after = np.split(rate, [SAVED_DRAWS], axis=1)
        # A rate depends on where its chain is, so this only shows that the moves still work. The fields come below.
        assert after.mean() > 0.5 * before.mean()
    with np.load(path) as file:
        assert json.loads(file["record"].tobytes())["svjax_checkpoint"] == checkpoints.FORMAT

    assert len(restored) == len(saved)
    for sampler, state in [] if name.endswith("numpyro") else restored:
        if name.startswith("series"):
            assert_series_state_is_whole(sampler, state)
        elif name.startswith("factor"):
            assert_tuning_is_the_saved_one(state.chain.tuning.path, name)
        else:
            assert_tuning_is_the_saved_one(state.tuning, name)
            assert_guide_lies_at_the_paths(sampler, state)
            if name != "var-format2":
                np.testing.assert_allclose(state.tuning.guide.mean.mean(axis=1), 0, atol=1e-12)


@pytest.mark.exhaustive
def test_a_checkpoint_of_the_first_release_keeps_its_paths_and_means_the_same_point(restored, tmp_path):
    y = svjax.read_series(FIRST_RELEASE / "y.csv")
    with warnings.catch_warnings(action="ignore", category=svjax.SvjaxWarning):
        path = shutil.copy(FIRST_RELEASE / "run.npz", tmp_path)
        posterior = svjax.sample(y, draws=600, chains=1, thin=2, checkpoint=path)
    with np.load(FIRST_RELEASE / "run.npz") as file:
        np.testing.assert_array_equal(posterior.paths[:, : file["paths"].shape[1]], file["paths"])
    assert posterior.draws["mu"].shape == (1, 600)
    assert_series_state_is_whole(*restored[0])


def test_there_is_a_fixture_of_todays_format():
    with np.load(FOLDER / f"var-format{checkpoints.FORMAT}.npz") as file:
        assert json.loads(file["record"].tobytes())["svjax_checkpoint"] == checkpoints.FORMAT
