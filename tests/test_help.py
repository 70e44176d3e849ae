"""`help()` is enough to use these names: each has its sections, and an example that runs."""

import doctest
import inspect

import pytest

import cbopt

CALLS = ["cluster", "assign", "locate", "verify", "cost_matrix"]
CLASSES = ["Capacity", "Reach", "Pinned", "Connected", "Result"]
CLASSES += ["CostBalancedKMeans", "CostBalancedKMedians", "CostBalancedKMedoids"]


@pytest.mark.parametrize("name", CALLS + CLASSES)
def test_help_names_every_argument_and_its_example_runs(name):
    text = inspect.getdoc(public := getattr(cbopt, name))
    entries = (line.partition(":")[0] for line in text.splitlines() if ":" in line)
    documented = {word.strip() for entry in entries for word in entry.split(",")}
    sections = {"Returns"} if name in CALLS else set()
    sections |= {"Attributes"} if name == "Result" else {"Args", "Raises"}
    assert {*inspect.signature(public).parameters, *sections} <= documented
    example = doctest.DocTestParser().get_doctest(text, {"cbopt": cbopt}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
