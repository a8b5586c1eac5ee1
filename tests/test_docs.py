"""The examples in the README and the manual run as written."""

import re

import pytest

from tests.shared import ROOT

PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(compile(code, page.name, "exec"), namespace)
    assert capsys.readouterr().out
    if page.name == "kernels.md":  # Its VAR recovers the truth.
        for name, truth in (("coefficients", namespace["truth"]), ("sigmas", 0.3)):
            draws = namespace[name][200:]
            assert (abs(draws.mean(axis=0) - truth) < 4 * draws.std(axis=0)).all()


def test_links_lead_to_files():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
