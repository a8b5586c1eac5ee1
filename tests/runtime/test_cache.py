"""Compiled programs on disk. A `Program` made anew from the same function stands for a later process."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import optax
import pytest
from click.testing import CliRunner

import svjax
from svjax.cli import main
from svjax.kernels import _arrays, _recurrence
from svjax.models.univariate.estimators import driver, positions
from svjax.runtime import cache, mappings, program_keys
from svjax.runtime.programs import Program
from svjax.volatility.layout import Layout
from svjax.volatility.space import build_space, cast
from tests.tracing import lowerings

X = np.arange(1, 5, dtype=np.float32)
LAGGED = [0, 1, 2, 3]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_chosen_folder", None)
    monkeypatch.setenv("SVJAX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def entries(folder):
    return sorted(folder.glob("programs/*"))


def test_a_loaded_programs_output_has_the_type_of_any_other_array(folder):
    compiled, loaded = (Program(_arrays.lagged)(X) for _ in range(2))
    assert entries(folder)
    assert jax.typeof(loaded) == jax.typeof(compiled)
    np.testing.assert_array_equal(jax.lax.cond(True, lambda: loaded, lambda: compiled), LAGGED)


def traces(function=_arrays.lagged, *arguments, **options):
    """Whether a later process would trace this call."""
    with lowerings() as lowered:
        found = Program(function, **options)(*arguments or [X])
    if function is _arrays.lagged and not arguments:
        assert found.tolist() == LAGGED
    return any(function.__name__ in facts["fun_name"] for facts in lowered)


def python(code, folder, **options):
    environment = os.environ | {"SVJAX_CACHE_DIR": str(folder)}
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment, **options)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout


def test_a_later_process_traces_nothing_and_changes_no_setting(folder):
    code = """
import jax, numpy as np, svjax
from svjax.runtime.programs import Program
from svjax.volatility.start import rough_start
from svjax.volatility.data import Data
from svjax.volatility.layout import Layout
from svjax.volatility.space import flat_space
settings, lowered = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda event, _, **facts: lowered.append(facts.get("fun_name")))
y = svjax.simulate(50, {"mu": 0, "phi": 0.9, "sigma": 0.3})["y"].to_numpy()
space = flat_space(Layout(svjax.Model(), ("b",)), {})
slope = Program(rough_start)(space, Data(3 * y, y[:, None]))[0]["b"]  # Calls LAPACK.
assert jax.config.values == settings
print(y[-1], round(float(slope), 3), any("simulate" in str(name) or "rough" in str(name) for name in lowered))
"""
    first, later = (python(code, folder).split() for _ in range(2))
    assert first[1:] == ["3.0", "True"]
    assert later == [first[0], "3.0", "False"]
    assert all(path.stat().st_mode & 0o077 == 0 for path in [folder, *folder.rglob("*")])


def test_whatever_can_change_a_program_changes_its_key(folder, monkeypatch):
    assert [traces(), traces()] == [True, False]
    assert traces(_arrays.lagged, X[:3])
    assert traces(_arrays.lagged, X.astype(np.int32))
    assert traces(effort="none")
    with jax.enable_x64(True):
        assert traces()
    assert traces(_recurrence.linear_recurrence, X, X)
    with svjax.kernels.scans("associative"):
        assert traces(_recurrence.linear_recurrence, X, X)
    monkeypatch.setattr(program_keys, "_environment", program_keys._environment.__wrapped__)
    assert not traces()
    changes = [
        (program_keys, "_IMPORTED_SOURCE", "another release"),
        (program_keys, "_processor", lambda: ["another processor"]),
        (program_keys.jax, "__version__", "0"),
        (program_keys.jaxlib, "__version__", "0"),
    ]
    for change in changes:
        with monkeypatch.context() as patch:
            patch.setattr(*change)
            assert traces()


def test_a_process_whose_source_was_replaced_stores_nothing(folder, monkeypatch):
    monkeypatch.setattr(program_keys, "_source_digest", lambda: "upgraded meanwhile")
    assert traces()
    assert not entries(folder)


def test_priors_of_one_name_never_share_a_program(folder, x64):
    def log_prior(table):
        class Tilted(dist.Distribution):
            support = dist.constraints.real

            def log_prob(self, value):
                return jnp.asarray(table)[value.astype(int)] * value

        space = build_space(Layout(svjax.Model()), svjax.Priors(mu=Tilted(), phi=0.9, sigma=0.2), None)
        with lowerings() as lowered:
            found = Program(positions._locate.__wrapped__)(cast(space, float), positions._NO_LEVEL, np.zeros((1, 1)))
            params, densities = Program(positions._locate.__wrapped__)(
                cast(space, float), positions._NO_LEVEL._replace(mean=np.float64(2)), np.zeros((1, 1))
            )
        assert lowered
        return float((densities - found[1])[0] / params.mu[0])

    # The tables are large enough for JAX to leave them out of the program's text.
    slopes = [log_prior(np.full(5000, slope)) for slope in (1.0, 5.0, 1.0)]
    np.testing.assert_allclose(slopes, [1, 5, 1])
    assert len(entries(folder)) == 2


@pytest.mark.exhaustive
def test_optimisers_of_one_type_never_share_a_program(folder, monkeypatch):
    y = svjax.simulate(200, {"mu": 0, "phi": 0.9, "sigma": 0.5})["y"]

    def one_step(rate):
        monkeypatch.setattr(driver, "_maximise", Program(driver.climb, static=2))
        with pytest.warns(svjax.SvjaxWarning):
            fit = svjax.fit(y, method="qmle", optimizer=optax.sgd(rate), max_steps=1, start_at={"mu": 3.0})
        return 3 - fit.params["mu"]

    assert one_step(0.002) == pytest.approx(2 * one_step(0.001))


def test_a_program_that_calls_python_is_not_kept(folder):
    def call(factor):
        return Program(lambda x: jax.pure_callback(lambda x: factor * x, x, x))(X)[0]

    assert [call(2), call(3)] == [2, 3]
    assert not entries(folder)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "another's", "unreadable pickle", "shared"])
def test_a_damaged_entry_costs_one_compilation(folder, damage):
    traces(_arrays.leading, X)
    (other,) = entries(folder)
    traces()
    (entry,) = set(entries(folder)) - {other}
    content = entry.read_bytes()
    if damage == "shared":
        entry.chmod(0o666)
    elif damage == "unreadable pickle":
        cache.write(entry.stem, b"nonsense")
    else:
        flipped = content[:-900] + bytes([content[-900] ^ 1]) + content[-899:]
        entry.write_bytes({"empty": b"", "cut": content[:-9], "flipped": flipped}.get(damage, other.read_bytes()))
    assert [traces(), traces()] == [True, False]


@pytest.mark.exhaustive
def test_a_full_disk_leaves_nothing_behind(folder):
    code = """
import resource, signal, svjax
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
print(len(svjax.simulate(5, {"mu": 0, "phi": 0.9, "sigma": 0.3})))
"""
    assert python(code, folder) == "5\n"
    assert not entries(folder)


def test_a_folder_that_cannot_be_made_costs_only_compilations(folder, monkeypatch):
    folder.write_text("a file")
    monkeypatch.setenv("SVJAX_CACHE_DIR", str(folder / "inside"))
    assert [traces(), traces()] == [True, True]
    assert "can't be written" in CliRunner().invoke(main, ["cache"]).stdout


def test_off_is_off_everywhere(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    monkeypatch.setenv("SVJAX_CACHE_DIR", "off")
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    settings = dict(jax.config.values)
    svjax.enable_cache()
    svjax.enable_cache(folder)
    assert [traces(), traces()] == [True, True]
    assert "is off" in CliRunner().invoke(main, ["cache"]).stdout
    assert jax.config.values == settings
    assert not list(folder.parent.iterdir())


def test_a_jax_without_its_private_lowering_only_costs_the_cache(folder, monkeypatch):
    class PublicMembers:
        def __init__(self, lowered):
            self.as_text = lowered.as_text
            self.compile = lowered.compile
            self.out_tree = lowered.out_tree

    lower = Program._lower
    monkeypatch.setattr(Program, "_lower", lambda *arguments: PublicMembers(lower(*arguments)))
    assert Program(lambda x: x + 1)(X).tolist() == [2, 3, 4, 5]
    assert not entries(folder)


def test_the_least_recently_used_entries_are_dropped(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    cache.can_write()
    for age, key in enumerate("abc"):
        cache.write(key, bytes(1000))
        os.utime(folder / "programs" / f"{key}.program", (age, age))
    cache.read("a")
    cache.write("d", bytes(1000))
    assert [path.stem for path in entries(folder)] == ["a", "c", "d"]


def test_a_reader_never_sees_half_an_entry(folder):
    contents = [bytes([number]) * 300_000 for number in range(40)]
    cache.can_write()
    cache.write("key", contents[0])
    with ThreadPoolExecutor(4) as pool:
        seen = list(pool.map(lambda content: cache.write("key", content) or cache.read("key"), contents))
    assert set(seen) <= set(contents)


@pytest.mark.exhaustive
def test_enable_cache_chooses_the_folder_and_mends_a_cut_entry_of_jax(folder, tmp_path):
    chosen = tmp_path / "chosen"
    chosen.mkdir()
    (cut := chosen / f"jit_f-{'0' * 64}-cache").write_bytes(b"half")
    code = f"""
import jax, svjax
print(svjax.enable_cache({str(chosen)!r}))
assert jax.config.jax_persistent_cache_min_compile_time_secs > 0
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.jit(lambda x: x + 1)(1)
print(svjax.simulate(5, {{"mu": 0, "phi": 0.9, "sigma": 0.3}})["y"].sum())
"""
    first = python(code, folder)
    assert first.startswith(str(chosen))
    assert list(chosen.glob("*lambda*-cache"))
    assert not cut.exists()
    assert not folder.exists()
    entries(chosen)[0].unlink()  # JAX's copy must not take its place, because it couldn't be loaded again.
    assert [python(code, folder), python(code, folder)] == [first, first]


def test_the_command_shows_and_clears_programs_alone(folder):
    def command(*flags):
        return json.loads(CliRunner().invoke(main, ["cache", "--json", *flags]).stdout)

    traces()
    (folder / "notes.txt").write_text("mine")
    size = entries(folder)[0].stat().st_size
    assert command() == {"on": True, "folder": str(folder), "writable": True, "programs": 1, "bytes": size}
    assert command("--clear")["programs"] == 0
    assert (folder / "notes.txt").exists()
    assert traces()


def test_a_process_short_of_mappings_unloads_its_programs_and_loads_them_again(monkeypatch):
    doubled = Program(lambda x: 2 * x)
    for size in range(1, 13):
        doubled(np.ones(size, np.float32))
    assert len(doubled.loaded) == 12
    monkeypatch.setattr(mappings, "are_crowded", lambda: True)
    doubled(np.ones(13, np.float32))
    assert len(doubled.loaded) == 1
    assert doubled(np.ones(2, np.float32)).tolist() == [2, 2]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux reports the limit.")
def test_mappings_are_crowded_only_past_their_share_of_the_limit(monkeypatch):
    monkeypatch.setattr(mappings, "CROWDED_SHARE", 1.0)
    assert not mappings.are_crowded()
    monkeypatch.setattr(mappings, "CROWDED_SHARE", 0.0)
    assert mappings.are_crowded()
