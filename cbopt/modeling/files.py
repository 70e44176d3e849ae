"""LP and MPS files, read and written by HiGHS."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from cbopt.arrays import Bools
from cbopt.backends.form import MatrixForm
from cbopt.backends.highs import load, quiet_highs
from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError, ModelError
from cbopt.modeling.declaration import Declaration
from cbopt.modeling.expressions import Constraint, Variables, term_matrix
from cbopt.modeling.notation import Notation

_SUFFIXES = (".lp", ".mps")
_MISSING_KINDS = {
    "kSemiContinuous": "semi-continuous variables",
    "kSemiInteger": "semi-integer variables",
}
# Looked for by name, because HiGHS skips some of these and rejects the rest without saying which.
_MISSING_SECTIONS = {
    r"SOS|SETS": "special ordered sets (SOS)",
    r"QCMATRIX|QSECTION|CSECTION": "quadratic or conic sections",
    r"INDICATORS": "indicator constraints",
    r"LAZYCONS|USERCUTS|lazy constraints|user cuts": "lazy constraints or user cuts",
    r"GENCONS|PWLOBJ|general constraints": "general constraints",
}
# Names that an LP reader would take for a keyword or a number.
_RESERVED = re.compile(
    r"\d|inf|nan|e\d|(e|min|max|minimi[sz]e|maximi[sz]e|minimum|maximum|st|subject|such|bounds?"
    r"|free|gen|generals?|integers?|bin|binary|binaries|semis?|sos|end|obj|name|rhs|rows|ranges"
    r"|columns|endata|objsense|marker)$",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Content:
    form: MatrixForm  # its cost is the file's own, whatever the sense
    sign: float
    constant: float
    column_names: list[str]
    row_names: list[str]


def model_name(path: PathLike) -> str:
    return Path(path).stem


def read(path: PathLike) -> Content:
    import highspy

    path = checked_path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    text = path.read_text(errors="replace")
    for pattern, feature in _MISSING_SECTIONS.items():
        if re.search(rf"^({pattern})(\s+\w+)?\s*$", text, re.IGNORECASE | re.MULTILINE):
            raise ModelError(f"{path.name} has {feature}, which cbopt's models lack.")
    highs, complaints = quiet_highs(), []
    highs.cbLogging.subscribe(lambda event: complaints.append(event.message))
    status = highs.readModel(str(path))
    said = " ".join(
        " ".join(line.split()[1:]) for line in complaints if line.startswith(("ERR", "WARN"))
    )
    if status == highspy.HighsStatus.kError or "ignored" in said:
        raise InputError(f"Cannot read {path.name} whole: {said or 'it is not an LP or MPS model'}")
    if highs.getHessianNumNz():
        raise ModelError(f"{path.name} has a quadratic objective, which cbopt's models lack.")
    highs.ensureRowwise()
    lp = highs.getLp()
    if lp.num_col_ == 0:
        raise InputError(f"{path.name} declares no variables; is it an LP or MPS model?")
    kinds = [kind.name for kind in lp.integrality_] or ["kContinuous"] * lp.num_col_
    for kind, feature in _MISSING_KINDS.items():
        if kind in kinds:
            raise ModelError(f"{path.name} has {feature}, which cbopt's models lack.")
    matrix = lp.a_matrix_
    entries = (np.array(matrix.value_), np.array(matrix.index_, int), matrix.start_)
    form = MatrixForm(
        cost=np.array(lp.col_cost_),
        matrix=sparse.csr_array(entries, shape=(lp.num_row_, lp.num_col_)),
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        integer=np.array(kinds) == "kInteger",
    )
    sign = -1.0 if lp.sense_ == highspy.ObjSense.kMaximize else 1.0
    return Content(form, sign, lp.offset_, list(lp.col_names_), list(lp.row_names_))


def as_constraint(form: MatrixForm, x: Variables) -> Constraint:
    row = (x._notation.scaled(np.zeros((2, 2)))).summed((1,), keepdims=False)
    notation = Notation.symbol("l", 1).joined("<=", row).joined("<=", Notation.symbol("u", 1))
    terms = term_matrix(form.matrix.data, form.matrix.indices, form.matrix.indptr)
    return Constraint(x._owner, terms, form.row_lower, form.row_upper, notation)


def write(model: Declaration, path: PathLike) -> None:
    import highspy

    path, form, highs = checked_path(path), model.compile(), quiet_highs()
    load(highs, form)
    lp = highs.getLp()
    lp.model_name_ = _safe_name(model.name)
    lp.col_cost_ = model._sign * form.cost
    lp.offset_ = model.objective._constant.item()
    lp.sense_ = highspy.ObjSense.kMinimize if model._sign > 0 else highspy.ObjSense.kMaximize
    lp.col_names_ = _entry_names(
        [(n, b.variables.mask, b.names) for n, b in model._columns.items()]
    )
    lp.row_names_ = _entry_names([(n, b.mask, b.names) for n, b in model._rows.items()])
    highs.passModel(lp)
    with atomic_path(path) as draft:
        draft.touch()  # raises the system's own error if the place is not writable
        if highs.writeModel(str(draft)) == highspy.HighsStatus.kError:
            raise InputError(f"Cannot write {path}.")


def checked_path(path: PathLike) -> Path:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"A model file's name must end in .lp or .mps, unlike {path}.")
    return Path(path)


def _entry_names(blocks: list[tuple[str, Bools, Any]]) -> list[str]:
    """A distinct, legal name for every entry: x_3_7 for x[3, 7]."""
    names: dict[str, None] = {}
    for block, mask, own_names in blocks:
        stem = _safe_name(block)
        entries = ["_".join([stem, *map(str, index)]) for index in np.argwhere(mask).tolist()]
        for name in map(_safe_name, own_names) if own_names else entries:
            while name in names:
                name += "_"
            names[name] = None
    return list(names)


def _safe_name(name: str) -> str:
    name = re.sub(r"\W", "_", str(name), flags=re.ASCII)[:200]
    return f"_{name}" if not name or _RESERVED.match(name) else name
