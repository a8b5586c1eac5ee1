"""Run the examples of the README and the manual, and refresh their printed output and their pictures.

    python docs/redraw.py                   # Every page.
    python docs/redraw.py docs/tutorial.md  # The named ones.

A page's examples run from top to bottom, in one namespace and one empty folder.

- A `python` block is executed. If a `text` block follows it directly, that block gets what it printed.
- In a `console` block, each line that starts with `$ svjax` is run, and what it printed goes under it.
- A picture that the page shows is replaced by the file of the same name that an example saved.

tests/test_docs.py runs the pages through `run_page` too.
"""

import contextlib
import io
import logging
import re
import runpy
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import pandas as pd
from matplotlib import pyplot

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

_EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?P<shown>\n```text\n.*?^```\n)?|^```console\n(?P<session>.*?)^```\n",
    re.DOTALL | re.MULTILINE,
)


def _tidy(output: io.StringIO) -> str:
    return "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())


def run_code(code: str, name: str, namespace: dict[str, Any]) -> str:
    """What Python code prints, with svjax's notes in their place."""
    output, logger = io.StringIO(), logging.getLogger("svjax")
    logger.addHandler(notes := logging.StreamHandler(output))
    try:
        with contextlib.redirect_stdout(output):
            exec(compile(code, name, "exec"), namespace)
    finally:
        logger.removeHandler(notes)
    return _tidy(output)


def run_command(command: str) -> str:
    """What an svjax command prints on both streams. It runs in this process, which has the compiled programs."""
    output, words = io.StringIO(), shlex.split(command)
    if words[0] != "svjax":
        raise ValueError(f"A console block can only run svjax, not: {command}")
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output), mock.patch("sys.argv", words):
        try:
            runpy.run_module("svjax", run_name="__main__")
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"{command} failed:\n{output.getvalue()}") from None
    return _tidy(output)


def run_page(page: Path, folder: Path) -> tuple[str, dict[str, Any]]:
    """Run a page's examples in `folder`. Return the page's text with their real output, and their variables."""
    namespace: dict[str, Any] = {"__name__": "example"}

    def refreshed(example: re.Match[str]) -> str:
        if example["code"] is None:
            commands = re.findall(r"^\$ (.*)", example["session"], re.MULTILINE)
            return "```console\n" + "\n".join(f"$ {command}\n{run_command(command)}" for command in commands) + "```\n"
        output = run_code(example["code"], page.name, namespace)
        return f"```python\n{example['code']}```\n\n```text\n{output}```\n" if example["shown"] else example[0]

    text = page.read_text(encoding="utf-8")
    # By default pandas fits its tables to the terminal.
    with contextlib.chdir(folder), pd.option_context("display.width", 120, "display.max_columns", 20):
        has_doubles = jax.config.jax_enable_x64
        try:
            return _EXAMPLE.sub(refreshed, text), namespace
        finally:
            pyplot.close("all")
            jax.config.update("jax_enable_x64", has_doubles)  # A page may turn doubles on for its own examples.


def pictures(page: Path) -> list[Path]:
    """The local pictures that a page shows."""
    return [page.parent / name for name in re.findall(r"!\[[^]]*]\(([^):]+)\)", page.read_text(encoding="utf-8"))]


def redraw(page: Path) -> None:
    """Replace a page's printed output and pictures."""
    with tempfile.TemporaryDirectory() as folder:
        text, _ = run_page(page, Path(folder))
        for picture in pictures(page):
            shutil.copyfile(Path(folder, picture.name), picture)
    if text != page.read_text(encoding="utf-8"):
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    pyplot.switch_backend("agg")
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(chosen.name, flush=True)
        redraw(chosen)
