"""What a solution must meet besides being light. Each rule is one file, and `Rules` joins them."""

from cbopt.problem.rules.capacity import Capacity, Limits
from cbopt.problem.rules.connected import Connected, in_places
from cbopt.problem.rules.pinned import Pinned
from cbopt.problem.rules.reach import Reach, in_distances
from cbopt.problem.rules.rule import Breach, Grouping, Rule, Scope, Usage
from cbopt.problem.rules.together import Rules, listed, restored

__all__ = [
    "Breach",
    "Capacity",
    "Connected",
    "Grouping",
    "Limits",
    "Pinned",
    "Reach",
    "Rule",
    "Rules",
    "Scope",
    "Usage",
    "in_distances",
    "in_places",
    "listed",
    "restored",
]
