"""What is to be solved, checked once and read-only from then on."""

from cbopt.problem.geometry import Geometry
from cbopt.problem.parts import Part, Parts, Subset
from cbopt.problem.problem import MatrixProblem, PointProblem, Problem

__all__ = ["Geometry", "MatrixProblem", "Part", "Parts", "PointProblem", "Problem", "Subset"]
