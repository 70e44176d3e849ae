"""LPs and MILPs solved in rationals, with a VIPR certificate of each bound.

HiGHS only suggests: multipliers, bases and points. Each counts once it has been checked in exact
arithmetic, and where a suggestion fails, the simplex method goes on in rationals.
"""

from cbopt.backends.exact.answer import ExactAnswer
from cbopt.backends.exact.rational_form import RationalForm
from cbopt.backends.exact.solver import solve_exactly

__all__ = ["ExactAnswer", "RationalForm", "solve_exactly"]
