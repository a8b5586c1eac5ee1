"""The reader's messages keep their options as data, however they are stored, joined or passed on."""

import pickle

import pytest

from svjax import DataWarning, InputError
from svjax.errors import message_of
from svjax.io.positions import read_weights
from svjax.io.returns import Reading
from svjax.io.stacks import StackError
from svjax.io.survey import survey
from svjax.messages import Option
from tests.io.reading import read, stream

STACK = "date,ticker,p\n" + "".join(f"2021-01-0{day},{name},{day}.5\n" for day in range(4, 9) for name in "AB")
STACK_OPTIONS = (Option("where", {"ticker": "A"}), Option("by", "ticker"))


def test_an_error_keeps_its_options_and_those_of_the_doubts_that_follow_it():
    with pytest.raises(InputError, match=r"^Can't read the stream\. It has several") as refusal:
        read("Börse,Schluß\n1.5,2.5\n3.5,4.5\n".encode("cp1252"))
    for error in (refusal.value, pickle.loads(pickle.dumps(refusal.value))):
        assert message_of(error).options == (Option("column", ...), Option("encoding", ...))


def test_the_note_keeps_the_options_of_all_its_decisions(caplog):
    read("date;p\n2021-01-04;1,5\n2021-01-05;2,5\n")
    (record,) = caplog.records
    assert record.args[0].options == (Option("sep", ...), Option("decimal", ...))


def test_a_stack_names_its_options_in_the_error_and_in_the_warning():
    with pytest.raises(StackError) as refusal:
        read(STACK)
    assert message_of(refusal.value).options == refusal.value.finding.options == STACK_OPTIONS
    with pytest.warns(DataWarning) as caught:
        read(STACK, duplicates="last")
    assert message_of(caught[0].message).options == (Option("duplicates", ...), *STACK_OPTIONS)


def test_a_survey_keeps_the_options_of_a_faulty_column():
    found = survey(stream("a,b\n1.5,1.5\n2.5,halted\n3.5,2.5\n"), [], Reading())
    assert found.faults["b"].options == (Option("missing", ...),)


@pytest.mark.parametrize("text", ["a,0.5\nb,half\n", "date,a,b\n2021-01-04,0.5,0.5\n2021-01-05,0.5,half\n"])
def test_weights_name_their_file_once_and_keep_the_options(text, tmp_path):
    path = tmp_path / "weights.csv"
    path.write_text(text)
    with pytest.raises(InputError) as refusal:
        read_weights(path, ["a", "b"])
    assert str(refusal.value).startswith(f"Can't read {path}. Line ")
    assert message_of(refusal.value).options == (Option("missing", ...),)
