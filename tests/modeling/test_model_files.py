"""One small model in each writer's dialect: max 3a + 2b + 7, a + b <= 4.5, a <= 3 whole, b <= 3."""

import bz2
import gzip
import lzma

import numpy as np
import pulp
import pytest

from cbopt import InputError, Model, ModelError
from cbopt.modeling.files import is_model_file

BEST = 3 * 3 + 2 * 1.5 + 7
LP = """Maximize
 gain: 3 a + 2 b + 7
Subject To
 room: a + b <= 4.5
Bounds
 a <= 3
 b <= 3
Generals
 a
End
"""
MPS = """NAME small
OBJSENSE
    MAX
ROWS
 N  gain
 L  room
COLUMNS
    MARKER    'MARKER'  'INTORG'
    a         gain      3              room      1
    MARKER    'MARKER'  'INTEND'
    b         gain      2              room      1
RHS
    RHS       room      4.5            gain      -7
BOUNDS
 UP BND       a         3
 UP BND       b         3
ENDATA
"""
NO_SENSE = MPS.replace("OBJSENSE\n    MAX\n", "")


def called(text, name):
    return text.replace(" a ", f" {name} ").replace(" a\n", f" {name}\n")


DIALECTS = {
    "plain.lp": (LP, "a"),
    "marked.lp": (LP.replace("\n", "\r\n").encode("utf-8-sig"), "a"),
    "wide.lp": (LP.encode("utf-16"), "a"),
    "packed.LP.gz": (gzip.compress(LP.encode()), "a"),
    "brackets.lp": (called(LP, "x[0,-1]"), "x[0,-1]"),
    "spaced.lp": ("\\ LP format - for model browsing.\n" + called(LP, "to-do"), "to-do"),
    "keyword.lp": (called(LP, "end"), "end"),
    "sets.lp": (called(LP, "sets").replace("\n sets", "\nsets"), "sets"),
    "terse.lp": ("max 3a+2b+7\nst\n-9<=a+b+1<=5.5\nbounds 3>=a\n0<=b<=3\ngen a\nend", "a"),
    "broken lines.lp": ("\\* a *\\\n" + LP.replace(" + ", "\n+").replace(": ", ":\n"), "a"),
    "plain.mps": (MPS, "a"),
    "comment.mps": ("*SENSE:Maximize\n" + NO_SENSE, "a"),
    "one line.mps": (MPS.replace("\n    MAX", " MAXIMIZE"), "a"),
    "latin.mps": (called(MPS, "café").encode("latin-1"), "café"),
    "fixed.mps": (MPS.replace(" a         ", " my a      "), "my a"),
    "named.mps": (MPS.replace("ROWS", "OBJNAME gain\nROWS\n N  spare"), "a"),
    "huge.mps": (MPS.replace("b         3", "b         1e30"), "a"),
    "largest.mps": (MPS.replace("b         3", "b         1.797693134862316e+308"), "a"),
    "star.mps": (called(MPS, "*a*").replace("    RHS ", "    *RHS*"), "*a*"),
    "dollar.mps": (called(MPS, "$a").replace("1\n", "1 $ one\n").replace("m\n", "m $2 t\n"), "$a"),
    "long number.mps": (
        MPS.replace(" a         ", " my a      ").replace(
            "b         3", "b         30000000.0e-07"
        ),
        "my a",
    ),
    "spaced vector.mps": (MPS.replace("BND  ", "BND 1"), "a"),
    "banners.lp": (
        LP.replace(" room", "\\** one **\n room").replace(" b <=", "\\* *\\\n b <="),
        "a",
    ),
    "comment after a banner.lp": (LP.replace("Bounds", "\\* off *\\ no: a <= 0\nBounds"), "a"),
    "no suffix": (LP, "a"),
    "terse.txt": ("max 3a+2b+7\nst\na+b<=4.5\nbounds\na<=3\ngen\na\nend", "a"),
    "misnamed.lp": (MPS, "a"),
    "packed.bz2": (bz2.compress(MPS.encode()), "a"),
    "packed.xz": (lzma.compress(LP.encode()), "a"),
    "packed.mps.gz": (gzip.compress(MPS.encode()), "a"),
}


@pytest.fixture
def read(tmp_path):
    def from_text(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Model.read(tmp_path / name)

    return from_text


@pytest.mark.parametrize("name", DIALECTS)
def test_sense_constant_names_and_integrality_are_kept(name, read):
    content, variable = DIALECTS[name]
    model = read(name, content)
    solution = model.solve()
    assert (solution.objective, solution[variable]) == (pytest.approx(BEST), 3)
    assert list(model.compile().integer) == [True, False]


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_what_pulp_writes(suffix, tmp_path):
    problem = pulp.LpProblem("small", pulp.LpMaximize)
    a, b = problem.add_variable("bin", 0, None, "Integer"), problem.add_variable("sets", -5, 3)
    problem += 3 * a + 2 * b
    problem += a + 2 * b <= 4.5
    path = str(tmp_path / f"small{suffix}")
    (problem.writeLP if suffix == ".lp" else problem.writeMPS)(path)
    assert Model.read(path).solve().objective == pytest.approx(3 * 14 - 2 * 4.75)


@pytest.mark.parametrize("comment", ["* SENSE: Maximize", "*sense:max", "*SENSE:Maximize? No."])
def test_only_the_exact_comment_of_pulp_sets_the_sense(comment, read):
    assert read("low.mps", f"{comment}\n{NO_SENSE}").solve().objective == 7


def test_a_bound_for_an_unknown_column_draws_a_warning(read):
    with pytest.warns(UserWarning, match="'B', which is not in COLUMNS"):
        read("typo.mps", MPS.replace("BND       b", "BND       B"))


def test_an_indented_comment_is_skipped_with_a_warning(read):
    with pytest.warns(UserWarning, match="Line 12 .* column 1"):
        model = read("indented.mps", MPS.replace("RHS\n", "  * the sides\nRHS\n"))
    assert model.solve().objective == BEST


@pytest.mark.parametrize(
    ("text", "is_model"),
    [
        (LP, True),
        (MPS, True),
        ("min max\n1 2\n", False),
        ("max\n1\n2\n", False),
        ("name x y\nrows 1 2\n", False),
        ("name,rows\nE,1\n", False),
    ],
)
def test_a_table_is_not_taken_for_a_model(text, is_model, tmp_path):
    (path := tmp_path / "data.txt").write_text(text)
    assert is_model_file(path) == is_model


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "text"), [("big.lp", LP), ("big.mps", MPS)], ids=["lp", "mps"])
@pytest.mark.parametrize("place", ["4.5", " 2 ", " 3\n"])
def test_a_number_that_a_float_cannot_hold_draws_a_warning(name, text, place, read):
    def with_number(number):
        return read(name, text.replace(place, place.replace(place.strip(), number)))

    for number in ("9007199254740993", "9007199254740993.0", "0.1234567890123456789"):
        with pytest.warns(UserWarning, match=f"{name} has the number {number}"):
            with_number(number)
    for number in ("9007199254740992", "0.10000000000000001", "1.2345678901234568e+18"):
        with_number(number)


def test_a_tiny_coefficient_is_kept(read):
    model = read("tiny.lp", LP.replace("Bounds", " more: a + 1e-13 b <= 9\nBounds"))
    assert (model.compile().matrix[1, 1], model.solve().objective) == (1e-13, pytest.approx(BEST))


def test_a_marked_integer_without_bounds_is_binary(read):
    model = read("bare.mps", MPS.replace(" UP BND       a         3\n", ""))
    assert model.compile().upper[0] == 1


@pytest.mark.parametrize(
    ("name", "content", "error", "message"),
    [
        ("cut.lp", LP[:-20], InputError, "cut short"),
        ("cut.mps", MPS[:-7], InputError, "cut short"),
        ("half.mps", MPS[: MPS.index("4.5")], InputError, "cut short"),
        ("right.lp", LP.replace("<= 4.5", "<= 4.5 - b"), InputError, "line 4.*on its left"),
        ("sign.lp", LP.replace("a + b", "a b"), InputError, "line 4"),
        ("row.mps", MPS.replace("room      4.5", "rooms     4.5"), InputError, "'rooms' is not"),
        (
            "both.lp",
            called(LP, "Binaries").replace("\n Binaries\n", "\nBinaries\n"),
            InputError,
            "keyword",
        ),
        ("notes", "Nothing of the kind.", InputError, "does not begin as an LP or MPS"),
        ("extra.mps", MPS.replace(" L  room", " L  room        9"), InputError, "line 6"),
        ("if.lp", LP.replace(" room:", " room: c = 2 ->"), ModelError, "indicator"),
        ("two.mps", MPS.replace("BOUNDS", "    B  room 1\nBOUNDS"), ModelError, "several RHS"),
        ("square.mps", MPS.replace("ENDATA", "QUADOBJ\n a a 1\nENDATA"), ModelError, "quadratic"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_what_cannot_be_read_whole_is_refused(name, content, error, message, read):
    with pytest.raises(error, match=message):
        read(name, content)


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".mps.gz"])
def test_what_we_write_reads_the_same_in_highs_and_here(suffix, tmp_path):
    import highspy

    model = Model()
    a, b = model.integer("a", 2, upper=[np.inf, 3]), model.continuous("sets", lower=-3, upper=2.5)
    low, free = (
        model.integer("bin", lower=-np.inf, upper=-2),
        model.continuous("end", lower=-np.inf),
    )
    model.add("st", 2 * a[0] + b / 3 <= 9.5)
    model.add("sets", free >= -4)
    model.maximize(3 * a.sum() + b - free + low + 7)
    model.write(path := tmp_path / f"ours{suffix}")
    (highs := highspy.Highs()).silent()
    highs.readModel(str(path))
    highs.run()
    again, best = Model.read(path), 3 * (4 + 3) + 2.5 + 4 - 2 + 7
    assert (highs.getObjectiveValue(), again.solve().objective) == pytest.approx((best, best))
    assert again.solve()["sets"] == 2.5
    assert (again.compile().matrix != model.compile().matrix).nnz == 0
