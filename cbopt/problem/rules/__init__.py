"""What a solution must meet besides being light. Each rule is one file, and `Rules` joins them."""

from cbopt.problem.rules.capacity import Capacity, Limits
from cbopt.problem.rules.connected import Connected, in_places
from cbopt.problem.rules.moves import Moves
from cbopt.problem.rules.partners import Apart, Together
from cbopt.problem.rules.pinned import Pinned
from cbopt.problem.rules.reach import Reach, in_distances
from cbopt.problem.rules.rule import Grouping, Rule, Scope, Usage, Violation
from cbopt.problem.rules.ruleset import Rules, listed, restored

__all__ = [
    "Apart",
    "Capacity",
    "Connected",
    "Grouping",
    "Limits",
    "Moves",
    "Pinned",
    "Reach",
    "Rule",
    "Rules",
    "Scope",
    "Together",
    "Usage",
    "Violation",
    "in_distances",
    "in_places",
    "listed",
    "restored",
]
