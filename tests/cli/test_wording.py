"""The command names its flags in place of the library's arguments, and changes nothing else in a message."""

import ast
import re
import warnings

import pytest

import svjax
from svjax.cli import main
from svjax.cli.messages import Speaker
from svjax.cli.wording import in_flags
from svjax.errors import Caveat, announce, note
from svjax.messages import Message, Option, Wording
from tests.shared import ROOT

FLAGS = main.flags()


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (["Raise ", Option("draws"), "."], "Raise --draws."),
        (["Give ", Option("date_format", ...), ", or (", Option("sep", ...), ")"], "Give --date-format, or (--sep)"),
        ([Option("values", ...), " needs ", Option("levels", ...), "."], "--values needs --level."),
        ([Option("encoding", ...), "'klingon'", " is not known."], "--encoding klingon is not known."),
        ([Option("first", ...), "'2021 Q1' leaves 3."], "--first '2021 Q1' leaves 3."),
        ([Option("lags", ...), "2,000 is over the limit."], "--var 2,000 is over the limit."),
        ([Option("decimal", ...), '"." or ",".'], '--decimal "." or ",".'),
        ([Option("where", ...), Wording('{"T": "A"}', "T=A")], "--where T=A"),
        ([Option("errors", "t"), " ", Option("seed", 0), " ", Option("sep", ";")], "--errors t --seed 0 --sep ';'"),
        ([Option("leverage", True), ", not ", Option("leverage", False)], "--leverage, not no --leverage"),
        ([Option("dayfirst", False), " ", Option("constant", False)], "--monthfirst --no-constant"),
        ([Option("by", ["T", "a b"])], "--by T --by 'a b'"),
        ([Option("fixed", {"phi": 0.5, "mu": 1})], "--fixed phi=0.5 --fixed mu=1"),
        ([Option("where", {"a (b)": ["sep=1", "c"]})], "--where 'a (b)=sep=1' --where 'a (b)=c'"),
        ([Option("from", "2021"), " ", Option("to", "2022-06")], "--from 2021 --to 2022-06"),
        ([Option("keep_paths", True), " ", Option("phi", ...), "2"], "keep_paths=True phi=2"),
        ([Option("date", ...), "'2020' is outside."], "date='2020' is outside."),
        (["Lower it", Wording(", leave out keep_paths", ""), "."], "Lower it."),
        (["Raise draws. Line 2 has scale=3."], "Raise draws. Line 2 has scale=3."),
    ],
)
def test_only_the_parts_of_a_message_are_reworded(parts, expected):
    assert in_flags(Message(*parts), FLAGS) == expected


def test_notes_and_warnings_keep_their_options_on_the_way(capsys):
    with Speaker(FLAGS).listening():
        note("Raise ", Option("draws"), " by 5%.")
        announce([Caveat(svjax.DataWarning, Message("Use ", Option("prices", True), "."))] * 2)
        warnings.warn("Plain seed=1.", svjax.DataWarning, stacklevel=1)
    assert capsys.readouterr().err == "Note: Raise --draws by 5%.\nWarning: Use --prices.\nWarning: Plain seed=1.\n"


def _called(node):
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None) if isinstance(node, ast.Call) else None


def _plain_texts(node):
    """Yield the string literals under a node, but for those that an Option or a Wording holds."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node
    elif _called(node) not in ("Option", "Wording"):
        for child in ast.iter_child_nodes(node):
            yield from _plain_texts(child)


def spelled_arguments(source):
    """Return the line and the name of each argument with a flag that a message spells as plain text.

    An argument inside a Python call, as in `FactorPriors(loading_sd=1)`, is part of an example of code.
    """
    found = set()
    for call in ast.walk(ast.parse(source)):
        if _called(call) in ("InputError", "Caveat", "note", "Message"):
            for literal in _plain_texts(call):
                prose = re.sub(r"\w\([^()]*\)", "", literal.value)
                found |= {(literal.lineno, name) for name in re.findall(r"(?<![\w.-])([a-z_]+)=", prose)}
    return sorted((line, name) for line, name in found if name in FLAGS)


def test_an_argument_in_plain_text_is_found():
    source = """
raise InputError(f"Use draws={n}, not phi=2 or Priors(seed=1).", Wording("seed=1", "--seed 1"))
Caveat(DataWarning, "Give " + 'zeros="missing".')
"""
    assert spelled_arguments(source) == [(2, "draws"), (3, "zeros")]


def test_no_message_spells_an_argument_that_has_a_flag_as_plain_text():
    found = [
        f"{path.relative_to(ROOT)}:{line}: {name}="
        for path in sorted((ROOT / "svjax").rglob("*.py"))
        for line, name in spelled_arguments(path.read_text("utf-8"))
    ]
    assert not found, "\n".join(found)
