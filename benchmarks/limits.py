"""How closely every method and backend keeps a time limit, and how soon it answers Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, log, mixture, timed

LIMIT = 2.0


def calls(data: Data) -> dict[str, Callable[..., Any]]:
    large, medium = mixture(1_000_000, 2, 0), data.points("pcb3038")
    jobs, sites = data.costs("Instanciasde1000a1100/1011.txt"), data.costs("pmed22")
    many_jobs, endless = (
        cbopt.cost_matrix(large, large[:20], p=2),
        cbopt.sampling.Profile(budget=10**8),
    )
    model = cbopt.formulations.facility_location(sites, 10, strengthen=True)
    listed = {
        "cluster": partial(cbopt.cluster, large, 20),
        "cluster p=1": partial(cbopt.cluster, large, 20, p=1),
        "cluster k=500": partial(cbopt.cluster, large[:200_000], 500),
        "cluster certify": partial(cbopt.cluster, large, 20, certify=True),
        "cluster certify, 32 dimensions": partial(
            cbopt.cluster, mixture(50_000, 32, 0), 20, certify=True
        ),
        "cluster exact": partial(cbopt.cluster, medium, 9, p=1, method="exact"),
        "cluster sampling": partial(
            cbopt.cluster, large[:100_000], 5, method="sampling", profile=endless
        ),
        "assign": partial(cbopt.assign, jobs),
        "assign, many jobs": partial(cbopt.assign, many_jobs),
        "assign lp": partial(
            cbopt.assign, np.random.default_rng(0).random((2000, 1500)), method="lp"
        ),
        "assign scheme": partial(cbopt.assign, jobs, method="scheme", eps=1e-6),
        "locate": partial(cbopt.locate, cbopt.cost_matrix(medium), 25),
        "locate exact": partial(cbopt.locate, sites, 10, method="exact"),
        "locate milp": partial(cbopt.locate, sites, 10, method="milp"),
        "bicriteria": partial(cbopt.bicriteria, large, 100, 0.2),
        "bicriteria swap": partial(cbopt.bicriteria, medium, 100, 0.2, black_box="swap"),
        "bicriteria exact": partial(cbopt.bicriteria, medium[:700], 10, 0.2, black_box="exact"),
    }
    for backend in [*cbopt.available_backends(), "pulp:HiGHS"]:
        listed[f"250,501 variables on {backend}"] = partial(
            (model.relax() if backend == "glop" else model).solve, backend
        )
        if backend != "glop":
            listed[f"assign milp on {backend}"] = partial(
                cbopt.assign, jobs, method="milp", backend=backend
            )
    return listed


def seconds_after_ctrl_c(call: Callable[..., Any]) -> float:
    pressed: list[float] = []

    def press_once(progress: Any) -> None:
        if progress.seconds > LIMIT and not pressed:
            pressed.append(time.perf_counter())
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    call(time_limit=3600, progress=press_once)
    return time.perf_counter() - pressed[0] if pressed else 0.0


def measure(data: Data) -> Iterator[Figure]:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    overruns, delays = {}, {}
    for name, call in calls(data).items():
        delays[name] = seconds_after_ctrl_c(call)  # first, so that the next call finds its kernels
        overruns[name] = timed(call, time_limit=LIMIT)[1] - LIMIT
        log(name, f"overrun {overruns[name]:.2f} s, Ctrl-C {delays[name]:.2f} s")
    yield Figure(
        f"Worst overrun of a {LIMIT:g} s limit, {len(overruns)} methods and backends",
        max(overruns.values()),
        "{:.2f} s",
        0.1 * LIMIT + 1,
    )
    yield Figure("Worst wait after Ctrl-C", max(delays.values()), "{:.2f} s", 2)
