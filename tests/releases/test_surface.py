"""A program written against a release keeps working. tests/storage opens the files that each release saved."""

import json
import re
from pathlib import Path

import pytest

import svjax
from tests.releases.surface import surface
from tests.shared import ROOT

PINNED = sorted(Path(__file__).parent.glob("*.json"))
REPEATABLE = "repeatable=False", "repeatable=True"  # A flag that may be given more often breaks no command.


def by_position(facts):
    return [fact for fact in facts if " POSITIONAL" in fact]


def breaks(pinned, now):
    """What was taken away, moved, or newly required."""
    found = []
    for name, old in pinned.items():
        if name not in now:
            found.append(f"{name} is gone")
            continue
        new = now[name]
        found += [f"{name} has lost {fact}" for fact in old if not {fact, fact.replace(*REPEATABLE)} & {*new}]
        required = [fact for fact in new if fact.endswith(("_OR_KEYWORD", "_ONLY"))]
        found += [f"{name} now needs {fact}" for fact in required if fact not in old]
        if by_position(new)[: len(by_position(old))] != by_position(old) or (name.endswith("fields") and new != old):
            found.append(f"{name} has another order")
    return found


@pytest.mark.parametrize("release", PINNED, ids=lambda path: path.stem)
def test_every_public_name_argument_and_flag_is_still_there(release):
    assert not breaks(json.loads(release.read_text()), surface())


def test_each_kind_of_break_is_seen():
    y, model = "y POSITIONAL_OR_KEYWORD", "model POSITIONAL_OR_KEYWORD None"
    assert PINNED
    assert not breaks({"f": [y]}, {"f": [y, model], "g": []})
    for now in ({}, {"f": [y]}, {"f": [model, y]}, {"f": [y, model, "x KEYWORD_ONLY"]}):
        assert breaks({"f": [y, model]}, now)


def test_the_changelog_begins_with_this_version_and_its_versions_fall():
    versions = re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)
    assert versions[0] == svjax.__version__
    assert versions == sorted(set(versions), key=lambda version: [*map(int, version.split("."))], reverse=True)
