"""Files of weights and scenarios give the values that they state, or an InputError."""

import io
import random

import numpy as np
import pandas as pd
import pytest

from svjax import InputError
from svjax.data.steps import scenario_on
from svjax.data.tables import as_weights
from svjax.io.positions import read_scenario, read_weights

NAMES = ["A", "B", "C"]
DATES = pd.date_range("2020-01-01", periods=4, freq="QS")
FREE = np.nan


def weights_of(text, names=NAMES, **layout):
    return as_weights(read_weights(io.StringIO(text), names, **layout), pd.Index(names), DATES)


def scenario_of(text, **layout):
    return scenario_on(read_scenario(io.StringIO(text), NAMES, **layout), pd.Index(NAMES), DATES)


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (",ticker,weight\n0,C,0.2\n1,B,0.3\n2,A,0.5", {}),
        ("ticker,weight,sector\nc,0.2,Tech\nb,0.3,Tech\na,0.5,Oil", {}),
        (",0\nC,0.2\nB,0.3\nA,0.5", {}),
        ("C,B,A\n20%,30%,50%", {}),
        ("Ticker,Weight (%)\nC,20\nB,30\nA,50\nTotal,100", {}),
        ("date,ticker,weight\n3/4/2020,C,0.2\n3/4/2020,B,0.3\n3/4/2020,A,0.5", {}),
        (
            'Fund\nAs of,"Mar 01, 2020"\n \nName,Value,Weight %\nC,2,20\nB,3,30\nA,5,50\n \n"A\nlong\nlegal\n\nnote."',
            {},
        ),
        (",C,B,A\n\nWeight (%),20,30,50", {}),
        ("Weights in percent\n\nname,weight\nC,20\nB,30\nA,50", {}),
        ("C 0,2\nB 0,3\nA 0,5", {}),
        ("weight\n0.5\n0.3\n0.2", {}),
        ("name,A,B,C\ngrowth,0.5,0.3,0.2\nsafe,0,0,0.1", {"where": {"name": "growth"}}),
        ("name,old,new\nC,1,0.2\nB,1,0.3\nA,1,0.5", {"values": "new"}),
        ("Fund,7\nC,0.2\nB,0.3\nA,0.5", {"skip_rows": 1}),
    ],
)
def test_weights_are_read_by_name(text, layout):
    np.testing.assert_allclose(weights_of(text, **layout), [[0.5, 0.3, 0.2]] * 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Name;Betrag\nA;5.000\nB;3.000\nC;500", "decimals or thousands"),
        ("AA;500 €\nB;300 €\nC;200 €", "Line 1 has the unknown series 'AA'"),
        ("AA,B,C\n1,2,3", "unknown series 'AA'"),
        ("name,weight\nX,0.5\nY,0.3\nZ,0.2", "names none of the fit's series"),
        ("name,A,B,C\ngrowth,0.5,0.3,0.2\nsafe,0,0,0.1", "no dates or steps"),
        ("A,50%\nB,0.5", "all the weights in percent"),
        ("name,weight %\nA,0.5\nB,0.5", "adds up to 1"),
        ("name,weight\nA,0.5\nB,0.3\nTotal,1", "add up to 0.8"),
        ("name,weight\nA,0.5\nB,", "Line 3 has no weight"),
        ("name,weight\nA,0.5\nC,1\nB;0.5", "Line 4"),
        ("name,weight\nA,0.5\nBank of Zed;0.5", "Line 3"),
        ("name,weight\nA,0,5\nB,0,5", "Line 2 has 3 cells"),
        ("name,weight\nA,0.5\na,0.5", "repeats the series of line 2"),
        ("name,shares\nA,100\nB,50", "counts or prices"),
        ("name,side,weight\nA,long,1\nB,short,1", "minus sign"),
        ('name,weight\nA,0.5\n"B,0.5\nC,1', "isn't closed"),
    ],
)
def test_doubtful_weights_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        weights_of(text)


def test_the_decimal_mark_settles_german_amounts_and_a_note_shows_them(caplog):
    assert weights_of("Name;Betrag\nA;5.000\nB;3.000\nC;500", decimal=",")[0].tolist() == [5000, 3000, 500]
    assert "3 weights with a sum of 8500: A 5000, B 3000, C 500" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "A,C\n,\n,110\n,\n,111",
        ",C\n2,110\n4,111",
        "step;C\n4;111\n2;110",
        "C\nNA\n110\n\n111",
        ",C\n0,\n1,110\n2,\n3,111",
        "date,C\n2020Q4,111\n2020Q2,110",
        "year,quarter,C\n2020,2,110\n2020,4,111",
        "date,series,value\n2020-04-01,C,110\n2020-10-01,C,111",
    ],
)
def test_each_value_of_a_scenario_lands_on_its_own_step(text):
    np.testing.assert_array_equal(scenario_of(text)[:, 2], [FREE, 110, FREE, 111])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,C\n-,-\n1,2", "only dashes"),
        ("A,C\n1,2\n\n3,4", "Line 3 is blank"),
        ("step,C\n1,2\ntwo,3", "'two', which is no step"),
        ("step,C\n0,2\n1,3", "labelled 0"),
        ("step,C\n1,2\n1,3", "repeats the date or step of line 2"),
        ("date,C,Z\n2020-01-01,2,3", "unknown series 'Z'"),
        ("series,2020Q2\nC,1", "dates in a column"),
        ("date,C", "no row of values"),
    ],
)
def test_a_doubtful_scenario_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        scenario_of(text)


def written(rows, draw):
    """Return the rows as the text of a file, in a random dialect and with random margins."""
    sep = draw.choice(",;\t|")
    mark = "." if sep == "," else draw.choice(".,")
    quote = draw.choice(["", '"'])
    lines = [sep.join(quote + cell.replace(".", mark) + quote for cell in row) for row in rows]
    above = draw.choice([[], ["My file", ""], ["# made today"]])
    below = draw.choice([[], [""], ["", "Source: our own books"]])
    return draw.choice(["\n", "\r\n"]).join(above + lines + below)


def random_weights(draw, names):
    """Return the rows of a file of weights, and the weights that it states."""
    held = draw.sample(names, draw.randint(1, len(names)))
    stated = {name: draw.choice([-1, 1, 1]) * draw.randint(1, 300) / 100 for name in held}
    unit = draw.choice(["fraction", "sign", "header"])
    is_across = unit != "header" and draw.random() < 0.3
    form = {"fraction": "{:.2f}", "sign": "{:.0%}", "header": "{:.1%}"}[unit]
    cells = [form.format(stated[name]).removesuffix("%" if unit == "header" else "") for name in held]
    spelt = list(map(draw.choice([str, str.lower]), held))
    if is_across:
        return [spelt, cells], stated
    if unit != "header" and draw.random() < 0.3:
        return [list(pair) for pair in zip(spelt, cells, strict=True)], stated
    columns = [["Ticker", *spelt], ["Weight (%)" if unit == "header" else "weight", *cells]]
    extras = [("Sector", "Tech"), ("Price", "12.5"), ("Date", "2019-12-31")]
    columns += [[header] + [cell] * len(held) for header, cell in draw.sample(extras, draw.randint(0, 3))]
    draw.shuffle(columns)
    if draw.random() < 0.3:
        columns.insert(0, ["", *map(str, range(len(held)))])
    return [list(row) for row in zip(*columns, strict=True)], stated


@pytest.mark.parametrize("names", [NAMES, ["7203", "6758", "9984"], ["2", "0", "1"]])
def test_any_layout_gives_the_stated_weights_or_an_error(names):
    read = 0
    for seed in range(60):
        draw = random.Random(seed)
        rows, stated = random_weights(draw, names)
        text = written(rows, draw)
        try:
            found = weights_of(text, names)
        except InputError:
            continue
        read += 1
        np.testing.assert_allclose(found[0], [stated.get(name, 0) for name in names], err_msg=text)
    assert read > 50


def test_a_misspelt_name_is_refused_in_any_layout_and_on_any_line():
    for seed in range(100):
        draw = random.Random(seed)
        rows, stated = random_weights(draw, NAMES)
        name = draw.choice(list(stated))
        rows = [[f"{cell}x" if cell.upper() == name else cell for cell in row] for row in rows]
        with pytest.raises(InputError):
            weights_of(written(rows, draw))


def test_any_layout_gives_the_stated_scenario():
    for seed in range(80):
        draw = random.Random(seed)
        names = draw.sample(NAMES, draw.randint(2, 3))
        stated = pd.DataFrame(FREE, range(4), NAMES)
        for _ in range(draw.randint(1, 5)):
            stated.loc[draw.randrange(4), draw.choice(names)] = draw.randint(-900, 900) / 100
        free = draw.choice(["", "NA"])
        rows = [[free if np.isnan(value) else f"{value:.2f}" for value in row] for row in stated[names].to_numpy()]
        header, labels = draw.choice([(None, ""), ("step", "1234"), ("", "1234"), ("date", DATES.astype(str))])
        if header is not None:
            rows = [[label, *row] for label, row in zip(labels, rows, strict=True) if set(row) != {free}]
            draw.shuffle(rows)
            names = [header, *names]
        text = written([names, *rows], draw)
        np.testing.assert_array_equal(scenario_of(text), stated, err_msg=text)
