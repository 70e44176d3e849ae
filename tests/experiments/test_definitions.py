"""A study knows the user's function again, and notices an edit to anything that it reads."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import cbopt
from cbopt.experiments import table
from cbopt.experiments.definitions import definition_of
from cbopt.experiments.own_code import imported

IMPORTS = """
import argparse, collections, dataclasses, datetime, enum, functools, logging, pathlib, random
import networkx, numpy, pandas, cbopt
from random import gauss
"""
# Each defines `it`, which the function reads, and is edited by making its 5 a 6.
READ = {
    "namespace": "it = argparse.Namespace(limit=5)",
    "nested": "it = {'a': [argparse.Namespace(inner=argparse.Namespace(limit=5))]}",
    "dataclass": "@dataclasses.dataclass\nclass C:\n limit: int = 1\nit = C(5)",
    "slots": "@dataclasses.dataclass(slots=True)\nclass C:\n limit: int\nit = C(5)",
    "class": "class it:\n limit = 5",
    "inherited": "class B:\n limit = 5\nclass C(B): pass\nit = C()",
    "method": "class C:\n def limit(self): return 5\nit = C()",
    "bound method": "class C:\n limit = 5\n def get(self): return self.limit\nit = C().get",
    "static method": "class it:\n @staticmethod\n def limit(): return 5",
    "property": "class C:\n @property\n def limit(self): return 5\nit = C()",
    "cached": "@functools.cache\ndef it(): return 5",
    "function's attribute": "def it(): pass\nit.limit = 5",
    "enum": "class C(enum.Enum):\n LIMIT = 5\nit = C.LIMIT",
    "circle": "it = argparse.Namespace(limit=5); it.own = it",
    "path": "it = pathlib.Path('5.csv')",
    "date": "it = datetime.date(2020, 5, 1)",
    "deque": "it = collections.deque([5])",
    "generator": "it = numpy.random.default_rng(5)",
    "labels": "it = pandas.Series([1, 2], ['a', 'b5'])",
    "graph": "it = networkx.complete_graph(30); it[0][1]['length'] = 5",
    "rule": "it = cbopt.Capacity(at_most=5)",
    "beside libraries": "it = (5, logging.getLogger('mine'), random, gauss, numpy.sqrt)",
}


def defined(text):
    exec(f"{IMPORTS}{text}\ndef build(): return it", names := {"__name__": "mine"})
    return definition_of(names["build"]).digest


@pytest.mark.parametrize("text", READ.values(), ids=READ)
def test_an_edit_to_an_object_is_noticed(text):
    assert defined(text) == defined(f"# a remark\nunread = 1\n{text}")
    assert defined(text) != defined(text.replace("5", "6"))


def test_another_process_finds_the_same_digests():
    script = "from test_definitions import *; print(*map(defined, READ.values()))"
    settings = {"PYTHONHASHSEED": "random", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | settings)
    assert printed.decode().split() == list(map(defined, READ.values()))


def test_the_users_own_modules_are_followed(tmp_path, monkeypatch):
    def digest(helpers):
        (tmp_path / "own_helpers.py").write_text(helpers)
        try:
            return definition_of(imported(f"{tmp_path}/mine.py:build")).digest
        finally:
            del sys.modules["own_helpers"]

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "mine.py").write_text(
        "import own_helpers\ndef build(): return own_helpers.twice(own_helpers.LIMIT)"
    )
    text = "LIMIT = 5\nUNREAD = 7\ndef twice(x): return 2 * x"
    assert digest(text) == digest(text.replace("7", "8"))
    assert digest(text) not in (digest(text.replace("5", "6")), digest(text.replace("2", "3")))


def test_a_table_of_a_release_resumes_and_then_notices_an_edit(tmp_path, caplog):
    settings, path = SimpleNamespace(machine=0), tmp_path / "runs.csv"

    def all_on_one(costs):
        return [settings.machine] * len(costs)

    def study():
        return cbopt.compare([[[3, 4], [5, 2]]], methods=[all_on_one], output=path)

    study()
    released = {"definition": definition_of(all_on_one).shallow_digest, "message": "stored"}
    table.save(path, [row | released for row in table.load(path)])
    assert list(study()["message"]) == ["stored"]
    assert "do not record the objects" in caplog.text
    settings.machine = 1
    assert list(study()["objective"]) == [6]
