"""Ctrl-C, threads, processes and installs. How long things take is measured in benchmarks/."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import ROOT

import cbopt

POINTS = np.random.default_rng(0).normal(size=(300, 2))
COSTS = cbopt.cost_matrix(POINTS, POINTS[:12])
FOR_EVER = {"time_limit": 3600}
ENDLESS = {
    "cluster": lambda **more: cbopt.cluster(POINTS, 8, **more),
    "certify": lambda **more: cbopt.cluster(POINTS, 8, certify=True, **more),
    "cluster exact": lambda **more: cbopt.cluster(POINTS, 8, method="exact", **more),
    "sampling": lambda **more: cbopt.cluster(
        POINTS, 3, method="sampling", profile=cbopt.sampling.Profile(budget=10**7), **more
    ),
    "assign": lambda **more: cbopt.assign(COSTS, **more),
    "locate": lambda **more: cbopt.locate(cbopt.cost_matrix(POINTS), 20, **more),
    "locate exact": lambda **more: cbopt.locate(
        cbopt.cost_matrix(POINTS), 20, method="exact", **more
    ),
    **{
        f"milp on {name}": lambda name=name, **more: cbopt.assign(
            COSTS, method="milp", backend=name, **more
        )
        for name in cbopt.available_backends()
        if name != "glop"
    },
}


def solve_all(seed):
    model = cbopt.formulations.makespan(COSTS[:8, :3])
    return (
        cbopt.cluster(POINTS, 3, seed=seed).objective,
        cbopt.assign(COSTS[:8]).objective,
        model.solve().objective,
    )


@pytest.fixture
def _keyboard():
    """A background job ignores Ctrl-C, and so would its children."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_keyboard")
@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c_returns_the_best_so_far_and_leaves_nothing_running(name):
    pressed = []

    def press_once(progress):
        if progress.seconds > 1 and not pressed:
            pressed.append(progress)
            signal.raise_signal(signal.SIGINT)

    result = ENDLESS[name](progress=press_once, **FOR_EVER)
    assert (result.status, result.stop_reason) == ("feasible", "interrupted")
    assert result.objective <= pressed[0].objective
    for thread in threading.enumerate():
        if thread.name == "cbopt":
            thread.join(30)
            assert not thread.is_alive()


@pytest.mark.usefixtures("_keyboard")
def test_the_command_writes_its_output_after_ctrl_c(tmp_path):
    np.save(tmp_path / "points.npy", POINTS)
    command = [
        sys.executable,
        "-m",
        "cbopt",
        "cluster",
        "points.npy",
        "-k",
        "8",
        "--time-limit",
        "3600",
        "-o",
        "out.json",
    ]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if "best" in line)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert json.loads((tmp_path / "out.json").read_text())["stop_reason"] == "interrupted"


def test_a_solver_does_not_outlive_a_killed_program(tmp_path):
    script = """
import os, sys, time, cbopt
class Sleeper(cbopt.backends.Backend):
    name, isolated = "sleeper", True
    def solve(self, form, settings):
        print(os.getpid(), file=sys.stderr, flush=True)
        time.sleep(600)
cbopt.backends.register_backend(Sleeper())
cbopt.formulations.makespan([[1, 2]]).solve("sleeper")
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, text=True
    ) as process:
        assert int(process.stderr.readline()) != process.pid
        process.kill()
        assert (
            process.communicate(timeout=60)[1] == ""
        )  # the pipe closes only once the child has gone


def test_an_error_in_a_progress_callback_stops_the_work():
    with pytest.raises(ZeroDivisionError):
        cbopt.cluster(POINTS, 8, progress=lambda _: 1 / 0, **FOR_EVER)


def test_calls_from_a_thread_pool_agree_with_calls_in_turn():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve_all, range(4))) == list(map(solve_all, range(4)))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_calls_work_in_a_pool_of_processes_started_after_a_solve(start):
    expected = list(map(solve_all, range(2)))
    with multiprocessing.get_context(start).Pool(2) as pool:
        assert pool.map_async(solve_all, range(2)).get(timeout=120) == expected
    assert solve_all(0) == expected[0]


def test_an_install_where_no_cache_can_be_written_compiles_and_says_so(tmp_path):
    shutil.copytree(
        ROOT / "cbopt", tmp_path / "cbopt", ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in (tmp_path / "cbopt").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()  # a file in the way stops even root
    environment = os.environ | {
        "HOME": os.devnull,
        "XDG_CACHE_HOME": os.devnull,
        "NUMBA_CACHE_DIR": "",
    }
    script = """
import cbopt
print(cbopt.__file__, cbopt.assign([[3, 4], [5, 2], [4, 4]], method="lp").lower_bound)
"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.startswith(str(tmp_path))
    assert float(done.stdout.split()[-1]) == pytest.approx(4.5)
    assert done.stderr.count("compiling") == 1
