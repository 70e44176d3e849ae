"""What is compared: formulations and methods, cbopt's own or the user's."""

import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cbopt.errors import InputError
from cbopt.experiments import own_code
from cbopt.experiments.definitions import definition_of
from cbopt.io.problem_files import FORMULATIONS
from cbopt.problem.validation import check_choice

_METHODS = {
    "assign": ("auto", "exact", "lp", "milp", "scheme"),
    "locate": ("auto", "milp", "exact"),
    "cluster": ("auto", "sampling", "exact", "pool"),
}
_FORMULATIONS = {
    "assign": ("makespan",),
    "locate": ("facility_location", "p_median"),
    "model": ("model",),
}
# What may follow a name, after a plus sign. Any formulation takes "relax".
_SWITCHES = {
    "facility_location": ("strengthen",),
    "scheme": ("eps=",),
    "sampling": ("milp", "certify", "eps=", "budget="),
    "pool": ("tuples=",),
}


@dataclass(frozen=True, eq=False)
class Approach:
    name: str
    is_method: bool
    base: str  # cbopt's name for it, or "" for the user's `function`
    definition: str  # what the name stands for: base and switches, or a digest of the code
    switches: Mapping[str, Any] = field(default_factory=dict)
    function: Callable[..., Any] | None = None
    shallow_definition: str = ""  # how an earlier release knew the same function

    def fits(self, problem: str) -> bool:
        own = _METHODS if self.is_method else _FORMULATIONS
        return self.function is not None or self.base in own.get(problem, ())

    @property
    def uses_backend(self) -> bool:
        return self.function is None or self.takes("backend")

    def takes(self, setting: str) -> bool:
        """Whether a configuration's gap or options would reach the solver."""
        return not self.is_method or bool(self.function and own_code.takes(self.function, setting))

    def problem(self, posed: str, seed: int) -> str:
        """Runs of one problem on the same data must agree on its optimum."""
        if self.base == "pool":
            return f"{self.definition}, seed {seed}"
        if "relax" in self.switches or self.base == "p_median":
            return self.definition if self.base else f"{self.definition}+relax"
        return posed


def approaches_of(formulations: Any, methods: Any) -> list[Approach]:
    approaches: dict[str, Approach] = {}
    for stated, is_method in ((formulations, False), (methods, True)):
        for name, what in _named(stated):
            approach = _parsed(name, what, is_method)
            if approaches.setdefault(approach.name, approach).definition != approach.definition:
                raise InputError(
                    f"Two approaches are named {approach.name!r}; give a mapping by name."
                )
    return list(approaches.values())


def default_for(problem: str) -> Approach:
    if problem == "own":
        raise InputError("problem='own' needs a formulation or a method of your own.")
    is_method = problem not in _FORMULATIONS
    return _parsed(None, "auto" if is_method else _FORMULATIONS[problem][0], is_method)


def offered_for(problem: str) -> str:
    names = (*_FORMULATIONS.get(problem, ()), *_METHODS.get(problem, ()))
    return ", ".join(names) or "only your own functions"


def as_scalar(text: str) -> Any:
    """A number or a truth value, where the text is one."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text) else text


def _named(stated: Any) -> list[tuple[str | None, Any]]:
    if isinstance(stated, Mapping):
        return [(str(name), what) for name, what in stated.items()]
    if isinstance(stated, Iterable) and not isinstance(stated, str):
        return [pair for each in stated for pair in _named(each)]
    return [] if stated is None else [(None, stated)]


def _parsed(name: str | None, what: Any, is_method: bool) -> Approach:
    if isinstance(what, str) and ":" in what:
        is_lp = what.endswith("+relax")
        function = own_code.imported(what.removesuffix("+relax"))
        return _own(name or what.rpartition(":")[2], function, is_method, is_lp)
    if callable(what):
        name = name or own_code.name_of(what)
        return _own(name, what, is_method, name.endswith("+relax"))
    base, *words = str(what).split("+")
    if is_method:
        check_choice(base, "A method", dict.fromkeys(sum(_METHODS.values(), ())))
    else:
        check_choice(base, "A formulation", (*FORMULATIONS, "model"))
    allowed, switches = ("relax",) * (not is_method) + _SWITCHES.get(base, ()), {}
    for switch, equals, value in (word.partition("=") for word in words):
        if not allowed:
            raise InputError(f"Nothing may follow {base}, unlike in {what}.")
        check_choice(switch + equals, f"What follows {base}+", allowed)
        switches[switch] = as_scalar(value) if equals else True
    return Approach(name or what, is_method, base, what, switches)


def _own(name: str, function: Callable[..., Any], is_method: bool, is_lp: bool) -> Approach:
    switches = {"relax": True} if is_lp else {}
    own_code.check_sendable(function)
    definition, shallow = definition_of(function)
    return Approach(name, is_method, "", definition, switches, function, shallow)
