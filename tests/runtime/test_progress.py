import io
import sys
import threading

import numpy as np
import pytest

import svjax
from svjax.runtime import progress
from svjax.runtime.programs import Program
from svjax.runtime.progress import waiting


class Terminal(io.StringIO):
    def __init__(self, awaited):
        super().__init__()
        self.awaited, self.shown = awaited, threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if all(word in text for word in self.awaited):
            self.shown.set()
        return super().write(text)


@pytest.fixture
def terminal(monkeypatch):
    def attach(*awaited, patience=0.01):
        monkeypatch.setattr(progress, "_PATIENCE", patience)
        monkeypatch.setattr(sys, "stderr", Terminal(awaited))
        return sys.stderr

    return attach


def test_a_long_compilation_is_named_beside_the_work(terminal):
    screen = terminal("Fitting", "compiling")
    with waiting("Fitting"):
        assert Program(lambda x: x + screen.shown.wait(30))(np.float32(0)) == 1


def test_a_verb_says_what_it_waits_for(terminal, monkeypatch):
    screen = terminal("Computing the likelihood")
    monkeypatch.setattr(
        "svjax.models.univariate.estimators.grids.verified_loglik", lambda *_: (screen.shown.wait(30), 0, 0)
    )
    assert svjax.loglik([0.1, 0.2], {"mu": 0, "phi": 0.9, "sigma": 0.3}) == 1


def test_a_short_wait_shows_nothing(terminal):
    screen = terminal(patience=600)
    with waiting("Fitting"):
        screen.shown.wait(0.5)
    assert not screen.getvalue().strip()


def test_no_progress_silences_the_waits_inside(terminal):
    screen = terminal()
    with waiting("Sampling", shown=False), waiting("Compiling"):
        assert not screen.shown.wait(0.5)
