"""Both readers against HiGHS, on generated files with comments, odd names and odd layouts."""

import highspy
import numpy as np
import pytest
from scipy import sparse

from cbopt.modeling import files

MPS_NAMES = ["*RHS*", "*", "a*b", "x$1", "1", "2e3", "-", "N", "UP", "x[1,-2]", "'q'", "max"]
LP_NAMES = ["x", "x.1", "y(1,2)", "_z", "a#b", "e", "E9x", "stock", "ends", "b{1}", "q'", "é", "x$"]
COMMENTS = ["SENSE: maximise this", "** banner ***", "* ends *\\", "RHS", "End", " c: x >= 9", "$"]
NUMBERS = ["1", "2.", ".5", "12.25", "1e2", "2.5E-1", "3e+01", "0.30000000000000004", "007"]


class Writer:
    def __init__(self, seed, names):
        self.rng = np.random.default_rng(seed)
        self.columns, self.rows = (
            [str(it) for it in self.rng.permutation(names)[: self.rng.integers(1, 7)]]
            for _ in range(2)
        )

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def some(self, items):
        return [each for each in items if self.rng.random() < 0.6]

    def number(self):
        return self.pick("", "", "-", "+") + self.pick(*NUMBERS)

    def commented(self, lines, mark):
        text = ""
        for line in lines:
            text += self.pick("", "", "", "\n", f"{mark}{self.pick(*COMMENTS)}\n") + line + "\n"
        return text.replace("\n", self.pick("\n", "\r\n"))


def mps_file(seed, is_fixed):
    it = Writer(seed, [*MPS_NAMES, "my a", "b c d"] if is_fixed else [*MPS_NAMES, "é"])
    rows = ["row 0"] * is_fixed + [name for name in it.rows if name != "N"]

    def line(kind, *fields):
        if not is_fixed:
            return " " + it.pick(" ", "\t", "    ").join([kind, *fields])
        return " {:2} {:8}  {:8}  {:>12}   {:8}  {:>12}".format(kind, *fields, *[""] * 5).rstrip()

    def number():
        return it.number()[:12]

    def entries(name, among):
        while among:
            count = it.pick(1, 2)
            yield line("", name, *(field for row in among[:count] for field in (row, number())))
            among = among[count:]

    lines = ["NAME          generated"]
    lines += [] if is_fixed else it.pick([], ["OBJSENSE", "    MAX"], ["OBJSENSE", " MIN"])
    lines += ["ROWS", line("N", "cost"), *(line(it.pick(*"ELG"), name) for name in rows), "COLUMNS"]
    marker = "    MARKER    'MARKER'                 '{}'".format
    integers = it.some(it.columns)
    for name in it.columns:
        own = list(entries(name, ["cost", *it.some(rows)]))
        lines += [marker("INTORG"), *own, marker("INTEND")] if name in integers else own
    lines += ["RHS", *entries(it.pick("*RHS*1", "B"), it.some(["cost", *rows]))]
    lines += ["RANGES", *entries("*R*", it.some(rows)), "BOUNDS"]
    for name in it.columns:
        kinds = [["LO", "UP"], ["MI", "UP"], ["FX"], ["UP"], []]
        if not (is_fixed and name in integers):  # HiGHS's fixed reader would cap these at 1
            kinds += [["FR"], ["LO", "PL"], ["LO"]]
        for kind in it.pick(*kinds):
            value = [] if kind in ("MI", "FR", "PL") else [number().lstrip("-" * (kind == "UP"))]
            lines.append(line(kind, "*B*", name, *value))
    return it.commented([*lines, "ENDATA"], "*")


def lp_file(seed):
    it = Writer(seed, LP_NAMES)
    gaps = it.pick([" "], [" ", " ", "  ", "\n ", f" \\{it.pick(*COMMENTS)}\n "])

    def total(names):
        text = ""
        for name in names:
            sign = it.pick("+", "-", "+" if text else "") + it.pick("", *gaps)
            text += sign + it.pick("", it.pick(*NUMBERS) + it.pick(*gaps)) + name + it.pick(*gaps)
        return text

    lines = [it.pick("Minimize", "MAXIMIZE", "min", "Max", "maximum")]
    lines += [f" {it.pick('', 'cost: ')}{total(it.columns)}{it.pick('', '+ 7', '- 2.5')}"]
    lines += [it.pick("Subject To", "st", "S.T.", "such that")]
    for name in it.rows:
        terms, sense = total(it.some(it.columns) or it.columns), it.pick("<=", ">=", "=")
        lines.append(f" {name}:{it.pick(*gaps)}{terms}{sense}{it.pick('', ' ')}{it.number()}")
    lines.append(it.pick("Bounds", "bound"))
    bounded = it.some(it.columns)
    for name in bounded:
        forms = ["{} free", "{} <= 9", "{} >= {}", "{} = {}", "{1} <= {0} <= 1e3", "{1} <= {0}"]
        form = it.pick(*forms, "-inf <= {} <= {}", "{} <= 1e30", "{} >= -Infinity")
        lines.append(" " + form.format(name, it.number()))
    lines += [it.pick("Generals", "gen"), " " + it.pick(*gaps).join(it.some(bounded))]
    binaries = it.some([name for name in it.columns if name not in bounded])
    lines += [it.pick("Binaries", "bin"), " " + it.pick(*gaps).join(binaries), "End"]
    return it.commented(lines, "\\")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["lp", "free.mps", "fixed.mps"])
def test_a_generated_file_reads_as_in_highs(kind, tmp_path):
    for seed in range(200):
        text = lp_file(seed) if kind == "lp" else mps_file(seed, kind == "fixed.mps")
        (path := tmp_path / f"model.{kind}").write_bytes(text.encode())
        (highs := highspy.Highs()).silent()
        assert highs.readModel(str(path)).name != "kError", text
        theirs, ours = highs.getLp(), files.read(path.replace(tmp_path / "no_suffix"))
        entries = theirs.a_matrix_.value_, theirs.a_matrix_.index_, theirs.a_matrix_.start_
        matrix = sparse.csc_array(entries, shape=(theirs.num_row_, theirs.num_col_))
        integer = [int(each) == 1 for each in theirs.integrality_] or [False] * theirs.num_col_
        for found, expected in [
            (ours.column_names, theirs.col_names_),
            (ours.row_names, theirs.row_names_),
            ((ours.sign, ours.constant), (int(theirs.sense_), theirs.offset_)),
            (ours.form.cost, theirs.col_cost_),
            (ours.form.matrix.toarray(), matrix.toarray()),
            ((ours.form.row_lower, ours.form.row_upper), (theirs.row_lower_, theirs.row_upper_)),
            ((ours.form.lower, ours.form.upper), (theirs.col_lower_, theirs.col_upper_)),
            (ours.form.integer, integer),
        ]:
            np.testing.assert_array_equal(found, expected, text)
