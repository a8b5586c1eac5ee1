"""A user's pickles name the modules of the release that made them. Each archive here holds one release's objects."""

import json
import pickle
import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import svjax

ARCHIVES = {path.stem: zipfile.ZipFile(path) for path in sorted(Path(__file__).with_name("pickles").glob("*.zip"))}
pytestmark = pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")


@cache
def loaded(name, release="f4ac901"):
    return pickle.loads(ARCHIVES[release].read(f"{name}.pickle"))


@pytest.mark.parametrize("release", ARCHIVES)
def test_every_object_opens_and_each_table_is_as_it_was(release):
    summaries = json.loads(ARCHIVES[release].read("summaries.json"))
    for name in (name.removesuffix(".pickle") for name in ARCHIVES[release].namelist() if name.endswith(".pickle")):
        found = pickle.loads(pickle.dumps(loaded(name, release)))
        assert "compatibility" not in type(found).__module__, name
        if name in summaries:
            corner = found.summary().select_dtypes("number").iloc[:3, :3].astype(float)
            np.testing.assert_allclose(corner, summaries[name], atol=1e-7, err_msg=name)


@pytest.mark.parametrize("release", ARCHIVES)
def test_models_and_priors_equal_those_made_today(release):
    assert loaded("model", release) == svjax.Model(errors="t", leverage=True)
    assert type(loaded("preset", release)) is svjax.Priors
    assert repr(loaded("preset", release)) == repr(svjax.Priors.ksc())
    assert loaded("params", release) == svjax.Params(mu=-1.0, phi=0.9, sigma=0.2)


@pytest.mark.parametrize(("name", "updated"), [("posterior", "updated"), ("var", "var_updated")])
def test_an_old_posterior_takes_the_update_that_its_release_gave_it(name, updated, tmp_path):
    old, expected = loaded(name), loaded(updated)
    later = old.update(expected.y.iloc[len(old.y) :])
    pd.testing.assert_frame_equal(later.volatility(), expected.volatility())
    expected.save(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(svjax.load(tmp_path / "fit.nc").params, expected.params)


@pytest.mark.parametrize("name", ["transport", "gibbs", "nuts", "factor", "var"])
def test_an_old_state_has_the_form_that_its_sampler_steps(x64, name):
    sampler, state = loaded(f"{name}_sampler"), loaded(f"{name}_state")
    later, _ = jax.eval_shape(sampler.step, jax.random.key(0), state)
    assert jax.tree.map(np.shape, state) == jax.tree.map(lambda leaf: leaf.shape, later)


def test_a_new_process_needs_no_import_before_it_unpickles():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).describe())"
    given = ARCHIVES["f4ac901"].read("factor_model.pickle")
    printed = subprocess.run([sys.executable, "-c", code], input=given, capture_output=True, check=True).stdout
    assert printed.decode().strip() == svjax.FactorModel(2).describe()
