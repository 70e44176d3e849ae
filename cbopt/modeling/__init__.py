"""Variables and constraints in NumPy-shaped blocks, compiled to one sparse matrix form."""

from cbopt.modeling.conflict import Conflict
from cbopt.modeling.constraints import Constraint
from cbopt.modeling.expressions import Expression, Variables
from cbopt.modeling.model import Model
from cbopt.modeling.solution import Solution

__all__ = ["Conflict", "Constraint", "Expression", "Model", "Solution", "Variables"]
