"""Every line of the input is a row of the problem, or its fate is on record. All is generated."""

import csv
import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cbopt import InputError
from cbopt.io.costs import read_costs
from cbopt.io.formats import reader, regular
from cbopt.io.formats.columns import Column
from cbopt.io.formats.ledger import Fate, Ledger
from cbopt.io.formats.table import Table
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_points
from cbopt.io.source import Source

NAMES = [
    "#12",
    "#A7",
    "# 4",
    "3 Broadway",
    "10 High St 4",
    "a,b",
    'the "Inn"',
    "two\nlines",
    "=1+2",
]
REMARKS = ["# checked in May", "## second part", "#", "# rev 3"]


@st.composite
def files(draw):
    """A text, each row's x and y, and the fate of each line."""
    delimiter, ending = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(["\n", "\r\n"]))
    text, places, fates = io.StringIO(newline=""), [], []
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending)
    if draw(st.booleans()):
        text.write("Shops by town" + ending)
        fates.append(Fate.TITLE)
    writer.writerow(["name", "kind", "x", "y"])
    fates.append(Fate.HEADER)
    kinds = ["row"] * 6 + ["blank", "empty cells", "remark", "gap"]
    for at, kind in enumerate(["row"] * 2 + draw(st.lists(st.sampled_from(kinds), max_size=12))):
        name, place = draw(st.sampled_from(NAMES)), [1.5 + at * at, draw(st.integers(-9, 9)) / 4]
        if kind in ("row", "gap"):
            writer.writerow([name, "shop", place[0], place[1] if kind == "row" else "n/a"])
            fates += [Fate.DATA if kind == "row" else Fate.INCOMPLETE]
            fates += [Fate.CONTINUED] * name.count("\n")
            places += [place] * (kind == "row")
        elif kind == "remark":
            text.write(draw(st.sampled_from(REMARKS)) + ending)
            fates.append(Fate.COMMENT)
        else:
            text.write(delimiter * 3 * (kind == "empty cells") + ending)
            fates.append(Fate.BLANK)
    return text.getvalue(), places, fates


@given(files())
def test_every_line_has_its_true_fate_and_each_loss_a_note(save, file):
    text, places, fates = file
    points = read_points(save(text), ReadOptions(drop_missing=True))
    assert points.coordinates.tolist() == places
    assert points.table.ledger.fates.tolist() == fates
    said = " ".join(points.table.notes)
    for fate, word in ((Fate.TITLE, "above"), (Fate.COMMENT, "comment"), (Fate.INCOMPLETE, "Drop")):
        assert (word in said) == (fate in fates)


def test_no_table_is_made_while_a_line_is_unexplained():
    source = Source("lost.csv", ReadOptions())
    ledger = Ledger(source, 3)
    ledger.enter([1, 3], Fate.DATA)
    with pytest.raises(InputError, match=r"Line 2 of lost\.csv"):
        Table(source, [Column("x", np.array([1, 2]))], ledger)


@pytest.mark.parametrize(
    "text",
    [
        "shop,P,Q\nEast,1 km,2 km\n#7,30 km,40 km\nWest,5 km,6 km\n",
        "shop,P,Q\n#1,$1,$2\n#7,$30,$40\n#9,$5,$6\n",
        "#A 1 2\nB 30 40\nC 5 6\n",
    ],
)
def test_a_row_that_starts_with_a_hash_counts(save, text):
    matrix = read_costs(save(text), ReadOptions(), may_be_points=False)[0]
    assert matrix.costs.tolist() == [[1, 2], [30, 40], [5, 6]]


def test_addresses_are_not_split_at_their_spaces(save):
    rows = [f"{7 * at + 2} Mill Lane {at},Leeds,open,,{53 + at / 8},-1.5" for at in range(5)]
    points = read_points(save("\n".join(["street,town,state,note,lat,lon", *rows])), ReadOptions())
    assert points.coordinates[:, 0].tolist() == [53 + at / 8 for at in range(5)]


def test_a_stray_quote_does_not_swallow_rows(save):
    text = 'name,part,x,y\na,bolt,0,0\nb,"5 pipe,1,2\nc,nut,3,4\nd,6 pipe",5,6\n'
    with pytest.raises(InputError, match="joins lines 3 to 5"):
        read_points(save(text), ReadOptions())


def long_text(change=lambda lines: lines, delimiter=","):
    rng = np.random.default_rng(3)
    lines = [
        f"s{at},{at:05d},{x!r},{y:.2f}"
        for at, (x, y) in enumerate(rng.normal(0, 50, (1500, 2)).tolist())
    ]
    return "\n".join(change(["name,zip,x,y", *lines])).replace(",", delimiter) + "\n"


def late(*rows):
    return lambda lines: [*lines[:1300], *rows, *lines[1300:]]


LONG_FILES = {
    "plain": long_text(),
    "no last newline": long_text()[:-1],
    "crlf with a title": "Our shops\r\n\r\n" + long_text().replace("\n", "\r\n"),
    "decimal commas": long_text(delimiter=";").replace(".", ","),
    "spaces": long_text(delimiter="  "),
    "tabs in UTF-16": long_text(delimiter="\t").encode("utf-16"),
    "code page": long_text().replace("s1,", "Zürich,").encode("cp1252"),
    "gzip": gzip.compress(long_text().encode(), 0),
    "trailing delimiter": long_text().replace("\n", ",\n"),
    "blanks and remarks": long_text(late("", ",,,", "# more", "#7,1,2,3")),
    "gaps": long_text(late("a,1,,3", "b,2,N/A,3", "c,3")),
    "a late unit": long_text(late("a,1,2,\u22123", 'b,1,"1,002.5",3')),
    "formulas and quotes": long_text(late("=1+2,1,2,3", '"a,b",2,3,4')),
    "a row of units": long_text(lambda lines: [lines[0], ",,km,m", *lines[1:]]),
}


@pytest.fixture
def in_blocks(monkeypatch):
    def switch():
        monkeypatch.setattr(reader, "_LONG_FILE", 20_000)
        monkeypatch.setattr(regular, "_BLOCK", 3000)

    return switch


@pytest.mark.parametrize("name", LONG_FILES)
def test_a_long_file_is_read_and_written_as_a_short_one_is(save, in_blocks, name):
    from cbopt.io.writers.tables import write_labelled

    def outcome():
        points = read_points(save(LONG_FILES[name]), ReadOptions(drop_missing=True))
        write_labelled("out.csv", points, {"cluster": np.arange(len(points.coordinates)) % 3})
        table, written = points.table, Path("out.csv").read_bytes().decode("latin-1")
        facts = points.coordinates.tolist(), points.ids(), table.ledger.fates.tolist(), table.notes
        return table.body is not None, (facts, written)

    is_long, short = outcome()
    in_blocks()
    assert (is_long, outcome()) == (False, (True, short))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a,1,2,3,4"], "row 1301 has 5 cells"),
        (["a,1,2,x"], "row 1301, column 'y' has 'x'"),
        (['"a,1,2,3'], "never closed"),
        (['"a,1,2,3', 'b",1,2,3'], "stray quote"),
    ],
)
def test_a_fault_late_in_a_long_file_is_named(save, in_blocks, rows, message):
    in_blocks()
    with pytest.raises(InputError, match=message):
        read_points(save(long_text(late(*rows))), ReadOptions())
