"""A program written against a release keeps working. The surface may grow, and never shrink."""

import json
from pathlib import Path

import pytest
from oracles import ROOT

import cbopt
from released import surface

RELEASES = sorted((ROOT / "tests" / "stored").glob("surface-*.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)


def accepts_the_same_calls(now, then):
    def positional(arguments):
        return [name for name, kind, _ in arguments if kind.startswith("POSITIONAL")]

    kept = {name: default for name, _, default in now}
    earlier = {name for name, _, _ in then}
    return (
        positional(now)[: len(positional(then))] == positional(then)
        and all(name in kept and default in (None, kept[name]) for name, _, default in then)
        and all(name in earlier or default or "VAR" in kind for name, kind, default in now)
    )


def test_the_comparison_notices_each_kind_of_break():
    then = surface.arguments(lambda a, b=1, *, c=2: 0)
    assert accepts_the_same_calls(surface.arguments(lambda a, b=1, e=0, *, c=2, d=3: 0), then)
    for broken in (
        lambda a, *, b=1, c=2: 0,
        lambda a, b=2, *, c=2: 0,
        lambda a, b=1: 0,
        lambda a, b=1, *, c=2, d: 0,
    ):
        assert not accepts_the_same_calls(surface.arguments(broken), then)


@each_release
def test_names_and_arguments(release):
    names = surface.python_names()
    for name, arguments in json.loads(release.read_text())["python"].items():
        assert name in names
        assert arguments is None or accepts_the_same_calls(names[name], arguments), name


@each_release
def test_flags(release):
    flags = surface.flags()
    released = json.loads(release.read_text())["flags"]
    for name, then in released.items():
        now = flags[name]
        assert (now["is_switch"], now["default"]) == (then["is_switch"], then["default"]), name
        assert now["required"] <= then["required"], name
        assert not now["choices"] or set(now["choices"]) >= set(then["choices"]) > set(), name
    commands = {name.split()[0] for name in released}
    for name in flags.keys() - released.keys():
        assert not (flags[name]["required"] and name.split()[0] in commands), name


def test_attributes_of_what_calls_return():
    costs, steps = [[3, 4], [5, 2], [4, 4]], []
    result = cbopt.assign(costs, progress=steps.append)
    model = cbopt.formulations.makespan(costs)
    fitted = cbopt.CostBalancedKMedoids(2).fit(costs)
    for value, names in [
        (steps[0], "stage seconds objective lower_bound"),
        (model.solve(), "status stop_reason objective bound gap runtime backend has_values"),
        (model.variables["x"], "name kind mask shape"),
        (cbopt.verify(result, costs), "ok checks objective lower_bound gap rechecked_bound search"),
        (cbopt.verify([0, 1, 1], costs), "best_known"),
        (fitted, "labels_ cluster_centers_ loads_ objective_ lower_bound_ center_weights_"),
        (fitted, "result_ medoid_indices_"),
    ]:
        assert set(names.split()) <= set(dir(value))
    assert list(result.stop_reason.__class__) == [
        "proved",
        "completed",
        "time_limit",
        "gap_limit",
        "interrupted",
        "numerical",
    ]
    assert issubclass(cbopt.TooLargeError, cbopt.InputError)
    assert all(issubclass(each, ValueError) for each in (cbopt.InputError, cbopt.ModelError))


def test_exit_codes(cli):
    """130, for Ctrl-C, needs a process of its own; see the tests of `control`."""
    Path("apart.csv").write_text(",A,B\na,1,inf\nb,inf,1\n")
    cli("locate", "apart.csv", "-k", 2, code=0)
    cli("locate", "apart.csv", "-k", 1, code=1)
    cli("locate", "apart.csv", "-k", 3, code=2)
    cli("locate", "apart.csv", "--no-such-flag", code=2)
