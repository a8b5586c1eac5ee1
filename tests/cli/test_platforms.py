"""The command under Windows' code pages and shell, and beside programs that hold its files."""

import os
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from svjax import messages
from svjax.cli import main
from svjax.io.returns import Reading
from tests.cli.running import record, say
from tests.made import dated, posterior_at

NAME = "日経 225"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dated(np.cos(np.arange(80))).rename(NAME).to_csv("my data.csv")
    posterior_at({"mu": -1.0, "phi": 0.9, "sigma": 0.3}).save("fit.nc")


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(messages, "sys", SimpleNamespace(platform="win32"))


def in_a_code_page(words):
    return CliRunner(charset="cp1252").invoke(main, shlex.split(words), catch_exceptions=False)


def test_a_name_outside_the_code_page_is_escaped_in_print_and_whole_in_a_table():
    printed = in_a_code_page("inspect 'my data.csv' --csv columns.csv")
    assert printed.exit_code == 0
    assert r"\u65e5\u7d4c 225" in printed.stdout
    assert NAME in Path("columns.csv").read_text("utf-8")
    assert in_a_code_page("inspect 'my data.csv' --csv -").stdout_bytes == Path("columns.csv").read_bytes()


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"C:\data\prices.csv", r"C:\data\prices.csv"),
        (r"C:\My Data\prices.csv", r'"C:\My Data\prices.csv"'),
        ("C:\\My Data\\", r'"C:\My Data\\"'),
        ("S&P", '"S&P"'),
        ("^GSPC", '"^GSPC"'),
        ("Moody's", '"Moody\'s"'),
        ('12" pipe', '"12"" pipe"'),
        ("", '""'),
    ],
)
def test_a_word_is_quoted_for_cmd(word, typed):
    assert messages.quoted(word) == typed
    assert Reading(word).describe() == f"--column {typed}"


@pytest.mark.usefixtures("windows")
def test_inspect_suggests_a_command_that_cmd_takes():
    command = record("inspect 'my data.csv'")["command"]
    assert command.startswith('svjax sample "my data.csv"')
    assert "'" not in command


@pytest.mark.parametrize(
    "words",
    [
        "inspect 'my data.csv' --csv link.csv",
        "update fit.nc 'my data.csv' --csv fit.nc",
        "show fit.nc --csv new.csv --volatility-csv ./new.csv",
    ],
)
def test_no_output_overwrites_an_input_or_another_output(words):
    os.link("my data.csv", "link.csv")
    result = say(words)
    assert result.exit_code == 2
    assert "would overwrite" in result.stderr


def test_a_file_that_another_program_holds_costs_no_output(monkeypatch):
    replace = Path.replace

    def unless_held(draft, target):
        if target.stem in ("held", "also"):
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    say("show fit.nc --csv expected.csv")
    monkeypatch.setattr(Path, "replace", unless_held)
    result = say("show fit.nc --out also.nc --csv held.csv --volatility-csv free.csv")
    (table,), (fit,) = Path().glob("held.*.csv"), Path().glob("also.*.nc")
    assert result.exit_code == 2
    assert table.name in result.stderr
    assert fit.name in result.stderr
    assert table.read_bytes() == Path("expected.csv").read_bytes()
    assert record(f"show {fit}") == record("show fit.nc")
    assert Path("free.csv").exists()
