import os
import subprocess
import sys

import pytest

_INTERRUPTED_WHILE_COMPILING = """
import signal, threading, jax
from svjax.cli import main

compile_program = jax.stages.Lowered.compile

def interrupted(lowered, *options):
    if "_approximate" in lowered.as_text()[:100]:
        threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
    return compile_program(lowered, *options)

jax.stages.Lowered.compile = interrupted
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""


@pytest.mark.exhaustive
def test_ctrl_c_during_compilation_exits_with_130():
    command = [sys.executable, "-c", _INTERRUPTED_WHILE_COMPILING, "sample", "--example", "wti", "--from", "2018"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"SVJAX_CACHE_DIR": "off"})
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")
