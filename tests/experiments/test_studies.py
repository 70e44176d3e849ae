"""Configurations, the user's own code, known values, and instances that are many or broken."""

import gzip
import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT, least_site_load

import cbopt
from cbopt import InputError, formulations
from cbopt.experiments.api import read_experiment
from cbopt.experiments.definitions import definition_of
from cbopt.experiments.known import Known, known_values
from cbopt.experiments.sources import named_sources
from cbopt.experiments.trials import dismiss_idle_children

COSTS = np.array([[3, 4], [5, 2], [4, 4]])
TIMES, OPTIMUM = np.random.default_rng(0).integers(1, 100, (30, 5)), 134  # proved by four solvers
SITES = np.random.default_rng(1).integers(1, 20, (6, 4))


@pytest.fixture(scope="module", autouse=True)
def one_child_for_all():
    """Starting a process takes longer than these studies do."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cbopt.experiments.api.dismiss_idle_children", lambda: None)
        yield
    dismiss_idle_children()


@pytest.fixture
def planned(monkeypatch):
    """The runs that would be made, without making them."""
    trials = []
    monkeypatch.setattr(
        "cbopt.experiments.api.run_trial",
        lambda trial, _: trials.append(trial) or {"status": "killed"},
    )
    return trials


def test_configurations_reach_the_solver_and_give_the_usual_measures():
    configurations = {
        "plain": {},
        "loose": {"gap": 0.5},
        "no nodes": {"options": {"mip_max_nodes": 0}},
        "scip": {"backend": "scip", "threads": 2},
        "typo": {"options": {"no_such_thing": 1}},
    }
    runs = cbopt.compare({"t": TIMES}, configurations=configurations, known={"t": OPTIMUM})
    plain, loose, _, scip, typo = runs.itertuples()
    assert list(runs["stop_reason"]) == ["proved", "gap_limit", "completed", "proved", ""]
    assert not runs["contradicted"].any()
    assert min(plain.nodes, plain.iterations) > 0
    assert 0 < plain.first_solution_seconds <= plain.primal_integral <= plain.solve_seconds
    assert loose.known_gap == pytest.approx(loose.objective / OPTIMUM - 1)
    relaxed = formulations.makespan(TIMES).relax().solve("glop").objective
    assert list(runs["root_gap"]) == pytest.approx([1 - relaxed / OPTIMUM] * 5)
    assert scip.nodes >= 0
    assert np.isnan([scip.first_solution_seconds, scip.primal_integral]).all()
    assert "cannot take: threads" in scip.message
    assert "no_such_thing" in typo.message


def test_a_changed_configuration_is_run_again_and_no_other(planned, tmp_path):
    def study(**tuned):
        chosen = {"tuned": tuned, "plain": {}}
        return cbopt.compare([COSTS], configurations=chosen, output=tmp_path / "runs.csv")

    for settings in ({"gap": 0.1}, {"gap": 0.1}, {"gap": 0.2}, {"options": {"presolve": "off"}}):
        assert len(study(**settings)) == 2
    assert [trial.configuration.name for trial in planned] == ["tuned", "plain", "tuned", "tuned"]


def test_nothing_that_was_asked_for_is_dropped_in_silence(planned, caplog):
    loose = {"loose": {"backend": "highs", "gap": 0.1}}
    cbopt.compare(
        [COSTS], formulations="makespan", methods="lp", backends=["scip"], configurations=loose
    )
    assert list(map(str, planned)) == [
        f"instance_0, {it}" for it in ("makespan on scip", "makespan on loose", "lp on scip")
    ]
    assert caplog.messages == ["lp takes no gap or options, and so cannot run under loose."]
    for arguments, message in [
        ({"methods": "lp", "configurations": loose}, "any configuration"),
        ({"configurations": {"a": {"presolve": "off"}}}, "unknown key 'presolve'"),
        ({"configurations": {"a": {"gap": "small"}}}, "The gap of 'a'"),
        ({"formulations": [lambda costs: 1, lambda costs: 2]}, "Two approaches are named"),
        ({"methods": "lp+relax"}, "Nothing may follow"),
        ({"known": {"other": 1}}, "fits none"),
        ({"reading": {"weight": "size"}}, "is about data files"),
    ]:
        with pytest.raises(InputError, match=message):
            cbopt.compare([COSTS], **arguments)


def test_the_users_own_builders_and_functions():
    def wrong(costs, count):
        model = formulations.facility_location(costs, count)
        model.add("too_tight", model.variables["alpha"] >= 1000)
        return model

    def solves(costs, k, backend, time_limit):
        return formulations.facility_location(costs, k).solve(backend, time_limit=time_limit)

    builders = {
        "mine": formulations.facility_location,
        "mine+relax": formulations.facility_location,
    }
    functions = {
        "solves": solves,
        "first two": lambda costs: costs[:, :2].argmin(axis=1),
        "too many": lambda costs: np.arange(6) % 4,
        "raises": lambda costs: 1 / 0,
        "a number": lambda costs: 5,
    }
    best = least_site_load(SITES, 2)
    runs = cbopt.compare(
        {"s": SITES}, k=2, formulations=[builders, wrong], methods=functions, known={"s": best}
    ).set_index("approach")
    assert list(runs["objective"][["mine", "solves"]]) == pytest.approx([best, best])
    assert runs["objective"]["mine+relax"] == pytest.approx(runs["lp_value"]["mine"])
    assert list(runs.index[runs["contradicted"]]) == ["wrong"]
    first, second = SITES[:, :2].T
    assert runs["objective"]["first two"] == max(
        first @ (first <= second), second @ (second < first)
    )
    for name, message in [("too many", "use 4 sites"), ("raises", "Zero"), ("a number", "int and")]:
        assert (runs["status"][name], message in runs["message"][name]) == ("error", True)


def test_a_function_may_not_ignore_a_rule():
    functions = {"deaf": lambda costs: [0, 0, 0], "careless": lambda costs, rules: [0, 0, 0]}
    functions["heeds"] = lambda costs, rules: [0, 1, 1]
    runs = cbopt.compare([COSTS], methods=functions, rules=cbopt.Capacity(at_most=2))
    assert "no argument rules" in runs["message"][0]
    assert "break a rule" in runs["message"][1]
    assert runs["objective"][2] == 6


def test_a_function_is_known_by_its_code_and_what_it_reads():
    def defined(text):
        exec(text, names := {"__name__": "mine"})
        return definition_of(names["build"])

    text = "BIG = 5\ndef helper(x): return x + 1\ndef build(x): return [helper(BIG) for _ in x]"
    assert defined(text) == defined(f"# a remark\n\n{text}")
    edits = [text, text.replace("5", "6"), text.replace("+", "-"), text.replace("in x", "in x[1:]")]
    assert len(set(map(defined, edits))) == 4
    assert len({definition_of(partial(cbopt.assign, eps=eps)) for eps in (0.1, 0.1, 0.2)}) == 2


def test_a_folder_with_a_broken_file_and_a_maximum(cli, tmp_path):
    (folder := tmp_path / "set [1]").mkdir()
    model = formulations.makespan(COSTS)
    model.write(folder / "least.mps.gz")
    model.maximize(10 - model.variables["T"])
    model.write(folder / "most.lp")
    (folder / "cut.mps").write_bytes(gzip.decompress((folder / "least.mps.gz").read_bytes())[:200])
    (folder / "notes.txt").write_text("no instance")
    (folder / "values.solu").write_text("=opt= least 6\n=opt= most 3\n=unkn= cut\n")
    command = ("compare", folder, "-o", folder / "runs.csv", "--known", folder / "values.solu")
    shown = cli(*command, code=1)
    assert "Left out" in shown.stderr
    assert "! most, model on highs: its solution beats the known optimum." in shown.stdout
    runs = pd.read_csv(folder / "runs.csv", index_col="instance")
    assert dict(runs["status"]) == {"cut": "error", "least": "optimal", "most": "optimal"}
    assert "cut short" in runs["message"]["cut"]
    assert "nan" not in (folder / "runs.csv").read_text()

    model.write(folder / "cut.mps")
    (folder / "values.solu").write_text("=opt= most 4\n")
    cli(*command)
    mended = pd.read_csv(folder / "runs.csv", index_col="instance")
    assert dict(mended["objective"]) == {"cut": 4, "least": 6, "most": 4}
    assert mended["solve_seconds"]["most"] == runs["solve_seconds"]["most"]


def test_globs_and_names(tmp_path):
    for name in ("a/p10.mps.gz", "a/p2.mps", "a/.hidden.mps", "b/p2.mps"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert list(named_sources(tmp_path / "a" / "*.mps*", [])) == ["p2", "p10"]
    assert list(named_sources([tmp_path / "**" / "p2.*"], [])) == ["a/p2.mps", "b/p2.mps"]
    with pytest.raises(InputError, match="No file matches"):
        named_sources(tmp_path / "*.lp", [])


def test_a_table_resumes_although_an_instance_goes_by_another_name(planned, tmp_path):
    """Version 1 called it m.mps, and a namesake makes it a/m.mps.gz."""
    for folder in "ab":
        (tmp_path / folder).mkdir()
        formulations.makespan(COSTS + ord(folder)).write(tmp_path / folder / "m.mps.gz")
    for instances in ({"m.mps": tmp_path / "a/m.mps.gz"}, tmp_path / "a", tmp_path / "*/*.gz"):
        cbopt.compare(instances, output=tmp_path / "runs.csv")
    assert [trial.instance.name for trial in planned] == ["m.mps", "b/m.mps.gz"]


def test_a_version_1_table_is_resumed_and_keeps_its_users_column(planned, tmp_path):
    stored = ROOT / "tests" / "stored" / "f71d891"
    pd.read_csv(stored / "experiment.csv").assign(mine="kept").to_csv(
        tmp_path / "r.csv", index=False
    )
    cbopt.compare(**read_experiment(stored / "experiment.toml"), output=tmp_path / "r.csv")
    assert (planned, list(pd.read_csv(tmp_path / "r.csv")["mine"])) == ([], ["kept"])


@pytest.mark.parametrize(
    ("name", "text", "second"),
    [
        ("k.solu", "=opt=  a 1.5\n\n=best= b 2\n=bestdual= b 1\n", Known("best", 2.0)),
        ("k.solu", "=opt= a 1.5\r\n=inf= b\r\n", Known("infeasible")),
        ("k.csv", "a,1.5\nb,2\n", Known("optimal", 2.0)),
        ("k.csv", "rows;Instance;Optimum\n9;a.mps;1,5\n9;b;2\n", Known("optimal", 2.0)),
        ("k.csv", "file,status,value\nx/a.mps,optimal,1.5\nb.lp,unbounded,\n", Known("unbounded")),
        (
            "k.csv",
            "file,best_known,proved\ny/a.mps,7,1\nx/a.mps,1.5,1\nb,2,0\n",
            Known("best", 2.0),
        ),
        ("k.csv:right", "name,wrong,right\na,7,1.5\nb,7,2\n", Known("optimal", 2.0)),
    ],
)
def test_known_values_from_files(tmp_path, name, text, second):
    (tmp_path / name.partition(":")[0]).write_text(text)
    found = known_values(tmp_path / name, {"a": "sets/x/a.mps.gz", "b": COSTS, "c": COSTS})
    assert repr(found) == repr({"a": Known("optimal", 1.5), "b": second})


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("k.solu", "=opt= a 1\n=opt= b\n", "line 2"),
        ("k.csv", "name,median,centre\na,1,2\n", "Say which column"),
        ("k.csv", "name,value\na,1\na,2\n", "two different values"),
        ("k.csv", "name,value\na,1\nb,about 2\nc,3\n", "'about 2'"),
    ],
)
def test_known_values_are_not_guessed(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        known_values(tmp_path / name, {"a": COSTS})


def test_an_experiment_file_with_everything(cli, tmp_path):
    (folder := tmp_path / "study").mkdir()
    np.savetxt(folder / "jobs.csv", TIMES[:6, :2], "%d", ",")
    (folder / "mine.py").write_text(
        "from cbopt.formulations import makespan\n"
        "def build(costs, rules): return makespan(costs, rules=rules)"
    )
    text = """format = "cbopt-experiment"
        version = 2
        instances = ["*.csv"]
        layout = "matrix"
        formulations = { "as printed" = "makespan", mine = "mine.py:build" }
        known = { jobs = "infeasible" }
        configurations.bare = { options = { presolve = "off" } }
        rules = [{ kind = "capacity", at_most = 2 }]
    """
    (folder / "study.toml").write_text(text)
    runs = json.loads(cli("compare", "study/study.toml", "--json").stdout)
    assert [(run["approach"], run["status"], run["options"]) for run in runs] == [
        (name, "infeasible", '{"presolve": "off"}') for name in ("as printed", "mine")
    ]
    (folder / "study.toml").write_text(text.replace("version = 2", "version = 1"))
    assert "needs version = 2" in cli("compare", "study/study.toml", code=2).stderr


def test_flags_for_configurations_and_rules(cli, planned):
    np.savetxt("jobs.csv", TIMES[:6, :2], "%d", ",")
    stated = "two:backend=pulp:HiGHS,gap=.1,threads=2,presolve=off,output_flag=false,list=[1,2]"
    cli("compare", "jobs.csv", "--layout", "matrix", "--configuration", stated, "--at-most", 4)
    ((chosen, rules),) = [(it.configuration, it.instance.arguments["rules"]) for it in planned]
    assert (chosen.backend.name, chosen.gap, chosen.threads) == ("pulp:HiGHS", 0.1, 2)
    assert chosen.options == {"presolve": "off", "output_flag": False, "list": [1, 2]}
    assert isinstance(rules[0], cbopt.Capacity)
    assert "NAME:KEY=VALUE" in cli("compare", "jobs.csv", "--configuration", "gap=1", code=2).stderr


def test_instances_of_the_users_own_kind():
    def identical_machines(count):
        return formulations.makespan(np.repeat(np.arange(1, count + 1)[:, None], 2, axis=1))

    runs = cbopt.compare({"four": 4, "five": 5}, problem="own", formulations=identical_machines)
    assert list(runs["objective"]) == pytest.approx([5, 8])


def test_the_enumerator_feeds_each_backend(cli, rng):
    np.savetxt("points.csv", points := rng.normal(size=(12, 2)), delimiter=",")
    methods = ["sampling+milp+budget=8", "pool+tuples=3"]
    runs = cbopt.compare([points], k=2, methods=methods, backends=["highs", "scip"])
    direct = cbopt.sampling.locate_on_pool(points, 2, tuples=3)
    pool = cbopt.cost_matrix(points, direct.details["pool"], p=2)
    assert list(runs["objective"][2:]) == pytest.approx([least_site_load(pool, 2)] * 2)
    assert runs["objective"][0] == pytest.approx(runs["objective"][1])
    assert (list(runs["message"][:2]), runs["contradicted"].any()) == (["", ""], False)

    assert (
        "this pool only" in cli("pool", "points.csv", "-k", 2, "--tuples", 3, "-o", "r.json").stdout
    )
    assert cbopt.Result.load("r.json").objective == pytest.approx(direct.objective)
    cli("verify", "r.json", "points.csv")
    command = ("cluster", "points.csv", "-k", 2, "--solver", "milp", "--backend", "scip")
    shown = cli(*command, "--method", "sampling", "--budget", 8).stdout
    assert "by the makespan model on scip" in shown
    assert "only to --method sampling" in cli(*command, code=2).stderr


def test_a_heuristic_runs_once_for_each_k_and_is_judged_by_its_quality(tmp_path):
    def study():
        return cbopt.compare(
            {"s": [[1, 9], [2, 9], [9, 4]]},
            k=[1, 2],
            formulations="facility_location",
            methods={"first": lambda costs: [0, 0, 0]},
            backends=["highs", "exact"],
            output=tmp_path / "runs.csv",
        )

    study()
    text = (tmp_path / "runs.csv").read_text()
    (tmp_path / "runs.csv").write_text(text.replace("first,,,", "first,highs,highs,"))
    runs = study()
    assert (
        list(runs["backend"][runs["approach"] == "first"]) == ["highs"] * 2
    )  # as a release has it
    own = cbopt.summarize(runs, by="instance").query("approach == 'first'")
    assert own[["instance", "objective", "mean_best_gap"]].to_numpy().tolist() == [
        ["s k=1", 12, 0],
        ["s k=2", 12, 2],
    ]
    assert own["mean_gap"].isna().all()
    line = cbopt.plots.performance_profile(runs, "quality").axes[0].lines[-1]
    assert list(line.get_ydata()) == [0.5, 0.5, 1, 1]
