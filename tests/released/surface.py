"""Describe the public names, arguments and flags in a form that can be stored and compared.

`python tests/released/surface.py > tests/stored/surface-COMMIT.json` records a release.
"""

import dataclasses
import enum
import inspect
import json
from importlib import import_module

import click

from cbopt.cli import main

MODULES = [
    "cbopt",
    "cbopt.assignment",
    "cbopt.backends",
    "cbopt.certificates",
    "cbopt.clustering",
    "cbopt.experiments",
    "cbopt.formulations",
    "cbopt.location",
    "cbopt.modeling",
    "cbopt.plots",
    "cbopt.sampling",
]
# Users receive these, and never construct them.
RECEIVED = {"Constraint", "Expression", "Solution", "Variables"}


def arguments(function):
    """[name, kind, default] for each parameter."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """A class's public attributes that cbopt defines, with the arguments of its methods."""
    if issubclass(kind, enum.Enum):
        return {f"{each.name}={each.value}": None for each in kind}
    own = [base for base in kind.__mro__ if base.__module__.startswith("cbopt")]
    names = {name for base in own for name in vars(base) if not name.startswith(("_", "set_fit"))}
    found = {name: getattr(kind, name) for name in sorted(names) if not name.endswith("_request")}
    described = {
        name: arguments(it) if inspect.isroutine(it) else None for name, it in found.items()
    }
    if dataclasses.is_dataclass(kind):
        described |= {each.name: None for each in dataclasses.fields(kind)}
    if kind.__name__ not in RECEIVED and not issubclass(kind, Exception):
        described["__init__"] = arguments(kind)
    return described


def python_names():
    names = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = arguments(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                names |= {f"{path}.{key}": each for key, each in members(value).items()}
    return names


def flags():
    described = {}
    for name, command in main.commands.items():
        for each in command.params:
            facts = each.to_info_dict()
            choices = each.type.choices if isinstance(each.type, click.Choice) else ()
            for flag in [*each.opts, *each.secondary_opts]:
                described[f"{name} {flag}"] = {
                    "required": each.required,
                    "is_switch": facts.get("is_flag", False),
                    "default": facts["default"] or None,
                    "choices": list(choices),
                }
    return described


if __name__ == "__main__":
    sections = {"python": python_names(), "flags": flags()}
    lines = {
        title: ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in rows.items())
        for title, rows in sections.items()
    }
    print("{" + ",\n".join(f'"{title}": {{\n{text}\n}}' for title, text in lines.items()) + "}")
