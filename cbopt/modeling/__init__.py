"""Variables and constraints in NumPy-shaped blocks, compiled to one sparse matrix form."""

from cbopt.modeling.conflict import Conflict
from cbopt.modeling.constraints import Constraint
from cbopt.modeling.expressions import Expression
from cbopt.modeling.model import Model
from cbopt.modeling.solution import Solution
from cbopt.modeling.variables import Variables

__all__ = ["Conflict", "Constraint", "Expression", "Model", "Solution", "Variables"]
