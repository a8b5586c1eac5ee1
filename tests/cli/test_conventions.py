"""What holds in every command: help, wording, dates, outputs, and that nothing is silently ignored."""

import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax.cli import main
from svjax.cli.messages import Speaker
from svjax.core.backtests.windows import WindowFitter
from svjax.core.batches.work import Work
from svjax.core.display.tables import as_text, format_table
from svjax.core.run import PosteriorRun
from tests.cli.running import run, say
from tests.made import dated

FIT = "--prices --scale 100 --method qmle"


@pytest.fixture(scope="module")
def prices():
    returns = {
        name: dated(svjax.simulate(1001, {"mu": -1, "phi": 0.95, "sigma": 0.3}, seed=j)["y"])
        for j, name in enumerate("AB")
    }
    return (100 * np.exp(pd.DataFrame(returns).cumsum() / 100)).rename_axis("date")


@pytest.fixture(scope="module")
def saved(prices, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    prices["A"].to_csv(folder / "p.csv")
    run("fit", folder / "p.csv", *FIT.split(), "--out", folder / "fit.nc")
    return folder / "fit.nc"


@pytest.fixture(autouse=True)
def in_a_folder(prices, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices["A"].to_csv("p.csv")


def stacked(prices):
    return prices.melt(ignore_index=False, var_name="T", value_name="PRC").assign(VOL=range(prices.size))


@pytest.mark.parametrize("name", main.commands)
def test_help_has_sections_and_examples_that_parse(name):
    text, command = say(f"{name} --help").stdout, main.commands[name]
    assert max(map(len, text.splitlines())) <= 100
    for option in (option for option in command.params if option.param_type_name == "option"):
        section = text.partition(f"\n{option.section}:\n")[2].partition("\n\n")[0]
        assert re.search(rf"^  (-\w, )?{option.flag}\b", section, re.MULTILINE), option.flag
    assert command.short_help in " ".join(say("--help").stdout.split())
    examples = re.findall(rf"^  svjax {name}(.*)", text.partition("Examples:")[2], re.MULTILINE)
    assert examples
    for example in examples:
        with main.make_context("svjax", [name], obj=Speaker({})) as parent:
            command.make_context(name, shlex.split(example), parent)


def test_short_flags_and_both_spellings(saved):
    assert say("-V").stdout == say("--version").stdout == f"svjax, version {svjax.__version__}\n"
    assert "Note: " in say("inspect p.csv -c a").stderr
    assert say("inspect p.csv -c a -q").stderr == say("-q inspect p.csv -c a").stderr == ""
    result, found = svjax.load(saved), [say(f"show {saved} --volatility-csv - --annuali{z}e 252").stdout for z in "sz"]
    assert found[0] == found[1]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(found[0]))["mean"], 252**0.5 * result.volatility()["mean"])
    ahead = result.forecast(2, simulations=2000)
    for method in (result.volatility, ahead.volatility, ahead.summary, ahead.to_dict, ahead.to_text):
        assert str(method(annualize=252)) == str(method(annualise=252)) != str(method())
    with pytest.raises(svjax.InputError, match="only one"):
        result.volatility(annualise=12, annualize=252)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sample p.csv --draws 0", "--draws must be a whole number"),
        ("sample p.csv --scale -1", "--scale must be a positive number"),
        ("sample p.csv --method nuts --mixture 7", "--mixture belongs to --method gibbs"),
        ("sample p.csv --dtype float32 --method numpyro", "or --method nuts."),
        ("sample p.csv --warmup 3000000000", "Lower --warmup, --draws or --thin."),
        ("sample p.csv --dynamics random-walk --start stationary", "Use --start estimated or --dynamics ar1."),
        ("sample p.csv --encoding klingon", "--encoding klingon is not known"),
        ("sample p.csv --values A", "--values needs --by"),
        ("sample p.csv -c A --column B", "--column is given 2 times. The model takes one series. Use svjax batch"),
        ("sample p.csv --from 01/02/2021", "--from 01/02/2021 is no date"),
        ("sample p.csv --from 2022 --to 2021", "--from 2022 --to 2021 leaves none of its dates, which run from 2020"),
        ("sample p.csv --to 2021 --date-column none", "no dates for --from and --to"),
        ("sample p.csv --checkpoint -", "needs a file"),
        ("fit p.csv --prices --method qmle --leverage", "--method qmle has no leverage. Use --method exact"),
        ("fit p.csv --csv - --json", "--csv - and --json can't share standard output"),
        ("fit p.csv --volatility-csv v.csv --annualize 0", "--annualize must be"),
        ("fit seed=1.csv", "Can't read seed=1.csv."),
        ("batch p.csv --method exact --draws 5", "takes no --draws"),
        ("batch p.csv --out -", "is a folder"),
        ("simulate --out y.nc", "writes CSV"),
    ],
)
def test_errors_speak_of_flags(words, message):
    result = say(words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not re.search(r"(?<!read )\b[a-z_]+=|\w\(", result.stderr.splitlines()[-1])


@pytest.mark.parametrize(
    ("flags", "first", "last"),
    [
        ("--from 2020-02 --to 2023Q3", "2020-02-03", "2023-09-29"),
        ("--from 20200111 --to 2023", "2020-01-13", None),
        ("--to 2023-10-02", None, "2023-10-02"),
    ],
)
def test_from_and_to_choose_the_returns_and_the_header_gives_their_span(flags, first, last, prices):
    y = 100 * np.log(prices["A"]).diff().dropna()[first:last]
    prices["A"].mask(prices.index > y.index[-1], -1).to_csv("p.csv")  # What lies outside is no obstacle.
    header = say(f"fit p.csv {FIT} --demean --out a.nc {flags}").stdout.splitlines()[0]
    assert f"{len(y):,} observations, {y.index[0]:%Y-%m-%d} to {y.index[-1]:%Y-%m-%d};" in header
    np.testing.assert_allclose(svjax.load("a.nc").y, y - y.mean(), atol=1e-9)


@pytest.mark.parametrize(
    "words",
    [
        f"fit p.csv {FIT}",
        "show {saved}",
        "update {saved} p.csv",
        "forecast {saved} --simulations 2000",
        "compare {saved}",
        f"batch p.csv {FIT}",
        "inspect p.csv",
        "simulate 1000",
    ],
    ids=lambda words: words.split()[0],
)
def test_a_table_goes_to_a_file_or_to_standard_output_and_prints_in_100_columns(words, saved):
    words = words.format(saved=saved)
    printed, piped = say(f"{words} --csv a.csv --summary-csv b.csv").stdout, say(f"{words} --csv -").stdout
    assert piped == Path("a.csv").read_text() == Path("b.csv").read_text()
    assert pd.read_csv("a.csv").shape[1] > 1
    if not words.startswith("simulate"):  # Its table is all that it would print.
        assert max(map(len, printed.splitlines())) <= 100
    assert not Path("-").exists()


def test_results_and_pictures_go_through_standard_output(saved):
    piped = say(f"show {saved} --out -")
    assert say("show -", input=piped.stdout_bytes).stdout == say(f"show {saved}").stdout
    assert "1,000 observations" in piped.stderr
    assert say(f"show {saved} --plot -").stdout_bytes.startswith(b"\x89PNG")
    assert "standard input" in say("show -", input="text").stderr
    assert say("simulate 1000 --out y.csv").stdout == ""
    assert Path("y.csv").read_text() == say("simulate 1000").stdout


def test_a_wide_table_continues_below_and_loses_nothing():
    table = pd.DataFrame(np.arange(60.0).reshape(2, 30) + 0.5, ["a", "long name " * 12]).add_prefix("column_")
    text = as_text(["word " * 50, format_table(table)])
    assert max(map(len, text.splitlines())) <= 100
    assert sorted(map(float, re.findall(r"\d+\.5", text))) == list(table.to_numpy().ravel())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("show {saved} --plot-kind residuals", "--plot-kind does nothing without --plot."),
        ("show {saved} --annualize 252", "--annualize does nothing without --volatility-csv."),
        ("forecast {saved} --simulations 2000 --sep ,", "--sep does nothing without --x-file, --weights or --given."),
        ("simulate 1000 --seed 1 --seed 2", "--seed is given 2 times, and only the last counts."),
        ("simulate 1000 --param phi=0.5 --param phi=0.6", "--param phi=0.5 gives way"),
        ("update {saved} p.csv --quiet", "saved nothing"),
    ],
)
def test_what_has_no_effect_is_said(words, message, saved):
    result = say(words.format(saved=saved))
    assert result.exit_code == 0
    assert message in result.stderr


def test_update_remembers_every_reading_option(prices):
    def write(name, rows, **options):
        table = stacked(rows).astype(object)
        table.iloc[2, 1] = "halted"
        table.to_csv(name, date_format="%y%m%d", **options)

    write("old.csv", prices[:990], sep=";", decimal=",", encoding="utf-16")
    write("new.csv", prices[980:], sep=";", decimal=",", encoding="utf-16")
    layout = "--where T=A -c PRC --missing halted --date-format %y%m%d --encoding utf-16 --sep ';'"
    say(f"fit old.csv {FIT} {layout} --to 2023-10-10 --out a.nc")
    result = say("update a.nc new.csv --out b.nc")
    assert (result.exit_code, "saved nothing" in result.stderr) == (0, False), result.stderr
    assert svjax.load("b.nc").y.index[-1] == prices.index[-1]
    stacked(prices[980:]).to_csv("plain.csv")
    assert "written another way" in say("update a.nc plain.csv --out c.nc --to 2023-10").stderr
    np.testing.assert_allclose(svjax.load("c.nc").y[-5:], 100 * np.log(prices["A"]).diff()[:"2023-10"][-5:])


def test_a_batch_remembers_its_reading_names_what_differs_and_can_start_afresh(prices, monkeypatch):
    stacked(prices[:990]).to_csv("old.csv")
    stacked(prices).to_csv("all.csv")
    batch = f"batch old.csv --by T --column PRC {FIT} --demean --out fits"
    rows = json.loads(say(f"{batch} --json").stdout)["rows"]
    say(f"update fits/{rows[-1]['file']} all.csv --out b.nc")
    y = 100 * np.log(prices["B"]).diff().dropna()
    np.testing.assert_allclose(svjax.load("b.nc").y, y - y[:989].mean(), atol=1e-9)
    for flags, message in (
        ("--seed 1", "made with --seed 0, not --seed 1."),
        ("--fixed phi=0.9", "made with the default --fixed, not --fixed phi=0.9."),
        ("--scale 1", "made with --scale 100.0, not --scale 1.0."),
        ("--from 2021", "made with the default --from, not --from 2021."),
    ):
        refusal = say(f"{batch} {flags}")
        assert (refusal.exit_code, message in refusal.stderr, "--overwrite" in refusal.stderr) == (2, True, True)
    Path("fits/notes.txt").write_text("mine")
    assert say(f"{batch} --seed 1 --where T=A --overwrite").exit_code == 0
    assert (set(pd.read_csv("fits/summary.csv")["series"]), len(list(Path("fits").glob("*.nc")))) == ({"A"}, 1)
    assert Path("fits/notes.txt").exists()
    monkeypatch.delattr(Work, "_begin")
    assert say(f"{batch} --seed 1 --where T=A").exit_code == 0


def test_a_checkpoint_names_what_differs_and_can_start_afresh():
    sample = "sample p.csv --prices --scale 100 --warmup 10 --checkpoint"
    say(f"{sample} run.npz --draws 10")
    refusal = say(f"{sample} run.npz --draws 12")
    assert "made with --draws 10, not --draws 12. Remove it, as --overwrite does" in refusal.stderr
    assert "4 x 12 draws" in say(f"{sample} run.npz --draws 12 --overwrite").stdout
    assert say(f"{sample} p.csv --overwrite").exit_code == 2
    assert Path("p.csv").exists()


@pytest.mark.parametrize(
    ("command", "owner", "fit"),
    [("sample", PosteriorRun, "__init__"), ("backtest", WindowFitter, "fit"), ("batch", svjax, "sample_many")],
)
def test_a_warning_about_the_data_comes_before_the_fit(command, owner, fit, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(owner, fit, interrupt)
    assert re.fullmatch(
        r"Warning: .*looks like prices.* Use --prices\.\nInterrupted\.\n", say(f"{command} p.csv").stderr
    )


def test_a_warning_about_the_data_heads_the_summary(prices):
    y = 100 * np.log(prices["A"]).diff().dropna()
    y.mask(y.index == y.index[7], -99.99).to_csv("y.csv")
    for words in ("fit y.csv --method qmle --out a.nc", "show a.nc", "forecast a.nc --simulations 2000"):
        assert say(words).stdout.startswith("Warning: The value -99.99 is far out of scale"), words
    assert str(svjax.load("a.nc")).startswith("Warning: The value -99.99")
    assert "-99.99" in json.loads(say("show a.nc --json").stdout)["warnings"][0]
    assert say("batch y.csv --method qmle").stdout.startswith("Warning: The value -99.99")
