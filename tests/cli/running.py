"""Ways to run the command in a test."""

import json
import shlex
import subprocess
import sys

import pytest
from click.testing import CliRunner

import svjax
from svjax.cli import main


def run(*arguments, input=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input, catch_exceptions=False)


def say(words, input=None):
    return run(*shlex.split(words), input=input)


def record(words):
    """Return what a command that succeeds prints with --json."""
    result = say(f"{words} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def python(code, *arguments):
    """Return what code prints in a process of its own."""
    done = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


class _CalledError(Exception):
    """Stops a command at its verb."""


def arguments_of(verb, words):
    """Return the keywords with which a command would call a verb of the library."""

    def stop(**arguments):
        raise _CalledError(arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(vars(svjax), verb, stop)
        with pytest.raises(_CalledError) as called:
            say(words)
    return called.value.args[0]
