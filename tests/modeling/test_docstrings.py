"""The examples in the docstrings of the modeling layer run as they are written."""

import doctest
import pkgutil
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import cbopt

NAMES = {"cbopt": cbopt, "Model": cbopt.Model, "np": np, "pd": pd}
MODULES = [it.name for it in pkgutil.walk_packages(cbopt.modeling.__path__, "cbopt.modeling.")]
EXAMPLES = [
    found
    for name in [*MODULES, "cbopt.formulations"]
    for found in doctest.DocTestFinder().find(import_module(name), extraglobs=NAMES)
    if found.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda it: it.name)
def test_an_example_gives_what_it_shows(example):
    assert doctest.DocTestRunner().run(example).failed == 0
