"""The command knows a model only by the `command.py` in its folder."""

import json
import re

import pytest

import svjax
from svjax import models
from svjax.cli import catalogue, main
from tests.cli.running import arguments_of, python
from tests.shared import ROOT

#: A model of one series without a likelihood, which borrows the rest of its family.
NEW_FOLDER = {
    "__init__.py": "",
    "family.py": """
from dataclasses import dataclass, replace

from svjax.models.univariate.family import FAMILY as BASIC
from svjax.volatility import Model


@dataclass(frozen=True)
class Trend(Model):
    pass


FAMILY = replace(BASIC, model_type=Trend, likelihood=None)
""",
    "command.py": """
from svjax.core.command import DYNAMICS, ERRORS, Flag, ModelCommand

COMMAND = ModelCommand(
    switch=Flag("trend", "Model a trend."),
    flags=(ERRORS, DYNAMICS),
    parameters={"mu": 0.0, "phi": 0.5, "sigma": 0.3, "nu": 7.0},
)
""",
}
#: Adds the folder, and prints what each command gives. Unless told to fit, it stops at the verbs.
WITH_NEW_FOLDER = """
import json, sys
import svjax.models
svjax.models.__path__.append(sys.argv[1])
from click.testing import CliRunner
from svjax.cli import main

def stop(*arguments, model=None, **_):
    model = model or arguments[2]
    sys.exit(f"{type(model).__name__} {model.errors} {arguments[1:2]}")

if sys.argv[2] == "stop":
    svjax.sample = svjax.cross_check = svjax.backtest = svjax.sample_many = svjax.simulate = stop
results = {words: CliRunner().invoke(main, words, catch_exceptions=False) for words in sys.argv[3:]}
found = {words: [result.exit_code, result.output] for words, result in results.items()}
print(json.dumps(found | {"modules": list(sys.modules)}))
"""


@pytest.fixture
def with_new_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "more" / "trend").mkdir(parents=True)
    for name, text in NEW_FOLDER.items():
        (tmp_path / "more" / "trend" / name).write_text(text)
    svjax.load_example("wti")[:990].to_csv("old.csv")
    svjax.load_example("wti")[:1000].to_csv("all.csv")
    return lambda mode, *commands: json.loads(python(WITH_NEW_FOLDER, tmp_path / "more", mode, *commands))


def test_a_new_folder_appears_in_every_command_and_loads_no_other_model(with_new_folder):
    expected = {
        f"{verb} all.csv --trend --errors t": "Trend t" for verb in ("sample", "cross-check", "backtest", "batch")
    }
    expected |= {
        "sample all.csv": "Model normal",
        "simulate --trend --phi 0.9": "Trend normal ({'mu': 0.0, 'phi': 0.9, 'sigma': 0.3},)",
        "sample all.csv --trend --skew": "--skew doesn't go with --trend",
        "sample all.csv --trend --priors ksc": "--priors doesn't go with --trend",
        "sample all.csv --trend --plot a.png --plot-kind residuals": "residuals doesn't go with --trend",
        "batch all.csv --trend --method exact": "The likelihood of a Trend can't be computed",
        "fit all.csv --trend": "No such option",
        "simulate --help": "Model a trend.",
    }
    found = with_new_folder("stop", *expected)
    for words, text in expected.items():
        assert text in found[words][1], words
    others = [name for name in found["modules"] if re.match(r"svjax\.models\.(?!univariate|trend)\w+\.", name)]
    assert {name.rpartition(".")[2] for name in others} == {"command"}


@pytest.mark.exhaustive
def test_a_new_folders_result_is_shown_updated_and_forecast(with_new_folder):
    commands = [
        "sample old.csv --trend --draws 50 --warmup 50 --out a.nc",
        "show a.nc --plot a.png --plot-kind traces",
        "update a.nc all.csv --out b.nc",
        "forecast b.nc --simulations 2000 --annualize 252",
    ]
    found = with_new_folder("fit", *commands, "show a.nc --plot a.png --plot-kind residuals")
    assert [found[words][0] for words in commands] == [0] * 4, found
    assert "1,000 observations" in found[commands[2]][1]
    assert "doesn't go with --trend" in found["show a.nc --plot a.png --plot-kind residuals"][1]


def test_the_commands_source_names_no_model():
    names = [rf"models\.{folder}\b" for folder in models.folders()] + [r"svjax\.(Model|Priors)\b"]
    for kind in catalogue.MODELS[1:]:
        names += [rf"\b{kind.switch.name}\b", rf"\b{catalogue.family(kind).name}(\b|[A-Z][a-z])"]
    for path in (ROOT / "svjax" / "cli").glob("*.py"):
        assert not re.search("|".join(names), path.read_text("utf-8")), path.name


def test_each_description_agrees_with_its_family():
    for kind in catalogue.MODELS:
        family = catalogue.family(kind)
        assert kind.several_series == family.dataset_type.several_series
        assert kind.estimators == (() if family.likelihood is None else family.likelihood.methods)
        assert {flag.name for flag in kind.backtest.flags} <= set(family.arguments)
        assert (kind.switch is None) == (kind is catalogue.DEFAULT)


@pytest.mark.parametrize("name", main.commands)
def test_no_two_options_of_a_command_share_a_name(name):
    names = [option.name for option in main.commands[name].params]
    assert len(names) == len(set(names))


@pytest.mark.parametrize(
    ("flags", "model", "priors"),
    [
        (
            "--example wti --errors t --ar 1 --priors lecture --hyper sigma2_df=5 --fixed phi=0.9",
            lambda: svjax.Model(errors="t", ar=1),
            lambda: svjax.Priors.lecture(sigma2_df=5.0, phi=0.9),
        ),
        (
            "--example ecb --factors 2 --leverage --zero-loadings upper --loading-sd 3",
            lambda: svjax.FactorModel(2, leverage=True, zero_loadings="upper"),
            lambda: svjax.FactorPriors(loading_sd=3.0),
        ),
        (
            "--example us --var 3 --no-constant --impact triangular --outliers --in-levels RATE",
            lambda: svjax.VAR(3, constant=False, impact="triangular", outliers=True),
            lambda: svjax.VARPriors(levels=("RATE",)),
        ),
        ("--example us --var 1 --in-levels all", lambda: svjax.VAR(1), lambda: svjax.VARPriors(levels=True)),
        ("--example us --var 1 --lag-sd 2", lambda: svjax.VAR(1), lambda: svjax.VARPriors(lag_sd=2.0)),
    ],
)
@pytest.mark.parametrize("command", ["sample", "cross-check", "backtest"])
def test_the_flags_become_the_model_and_its_priors(command, flags, model, priors):
    found = arguments_of(command.replace("-", "_"), f"{command} {flags} --draws 7")
    assert (found["model"], repr(found["priors"]), found["draws"]) == (model(), repr(priors()), 7)
    assert found["y"].equals(svjax.load_example(flags.split()[1]))
