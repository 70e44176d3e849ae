"""Full disks, closed pipes, SIGTERM, and outputs that another program holds."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from oracles import ROOT

import cbopt
from cbopt.control.storage import atomic_path, saved_as

TOWNS = ROOT / "models" / "towns.csv"
CBOPT = [sys.executable, "-m", "cbopt"]
CLUSTER = ["cluster", TOWNS, "-k", "1"]

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="It needs /dev/full and rlimits.")


def run(arguments, folder, *, most_bytes=None, **streams):
    """The exit code and the errors shown. A limit on the size of files stands for a full disk."""

    def limit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | streams
    settings = os.environ | {"PYTHONUNBUFFERED": "1"}  # where Python drops the rest of a write
    done = subprocess.run(
        [*CBOPT, *arguments],
        cwd=folder,
        env=settings,
        text=True,
        preexec_fn=most_bytes and limit,
        **streams,
    )
    said = done.stderr or ""
    assert "Traceback" not in said
    return done.returncode, [line for line in said.splitlines() if line.startswith("Error")]


@on_linux
def test_json_that_is_cut_off_is_a_failure(tmp_path):
    with (tmp_path / "out.json").open("w") as file:
        ending = run([*CLUSTER, "--json"], tmp_path, most_bytes=100, stdout=file)
    assert ending == (2, ["Error: Standard output is incomplete: File too large."])


@on_linux
def test_a_closed_pipe_is_reported_once_every_file_is_written(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    ending = run([*CLUSTER, "--plot", "map.svg"], tmp_path, stdout=writing)
    os.close(writing)
    assert ending == (141, ["Error: Standard output is incomplete: Broken pipe."])
    assert (tmp_path / "map.svg").read_text().endswith("</svg>\n")


@on_linux
def test_help_that_reaches_nobody_is_a_failure(tmp_path):
    with Path("/dev/full").open("w") as full:
        assert run(["--help"], tmp_path, stdout=full)[0] == 2
    closed = subprocess.run(["sh", "-c", '"$@" >&-', "sh", *CBOPT, "--help"], capture_output=True)
    assert (closed.returncode, closed.stderr.count(b"\n")) == (2, 1)


@on_linux
def test_notes_that_cannot_be_shown_cost_no_result(tmp_path):
    with Path("/dev/full").open("w") as full:
        assert run([*CLUSTER, "-o", "out.json"], tmp_path, stderr=full)[0] == 0
    assert json.loads((tmp_path / "out.json").read_text())["problem"] == "cluster"


@on_linux
@pytest.mark.parametrize("name", ["out.parquet", "out.xlsx"])
def test_a_full_disk_keeps_the_old_file(tmp_path, name):
    (target := tmp_path / name).write_text("old")
    ending = run([*CLUSTER, "-o", name], tmp_path, most_bytes=40)
    assert ending == (2, [f"Error: Cannot write {target}: File too large."])
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")


@on_linux
def test_a_writer_that_hides_a_full_disk_is_found_out(tmp_path):
    script = """
import os, resource, cbopt
from cbopt.control.storage import atomic_path

resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
for ending in (lambda: None, lambda: 1 / 0):
    try:
        with atomic_path("out.jpg") as draft, draft.open("wb") as file:
            os.write(file.fileno(), bytes(20))
            ending()
    except cbopt.InputError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed == f"Cannot write {tmp_path / 'out.jpg'}: File too large.\n" * 2
    assert not any(tmp_path.iterdir())


@on_linux
def test_a_device_that_is_full_is_a_sentence_too(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)  # which the command changes
    (tmp_path / "out.json").symlink_to("/dev/full")
    shown = cli(*CLUSTER, "-o", "out.json", code=2)
    assert shown.stderr.endswith("Error: Cannot write out.json: No space left on device.\n")


@on_linux
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_termination_leaves_no_draft_of_any_thread(tmp_path, name):
    script = """
import itertools, signal, threading
from cbopt.cli import main
from cbopt.control.storage import atomic_path

def write_parts():
    with atomic_path("parts") as draft:
        draft.mkdir()
        for number in itertools.count():
            (draft / str(number % 500)).touch()
            if number == 20:
                print(flush=True)

@main.command()
def write():
    with atomic_path("out.csv") as draft:
        draft.write_text("half")
        threading.Thread(target=write_parts).start()
        threading.Event().wait()

signal.signal(signal.SIGHUP, signal.SIG_DFL)
main(["write"])
"""
    (tmp_path / "out.csv").write_text("old")
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stdout=-1) as process:
        process.stdout.readline()
        process.send_signal(number := signal.Signals[name])
        assert process.wait(60) == -number
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"out.csv": "old"}


@pytest.fixture
def held(monkeypatch):
    """Names of files that cannot be replaced, as on Windows while they are open."""
    names, replace = set(), os.replace

    def replace_unless_held(source, target):
        if Path(target).name in names:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_held)
    return names


@pytest.mark.parametrize("suffix", [".csv", ".mps.gz", ""])
def test_a_held_file_is_saved_under_a_free_name(tmp_path, held, suffix):
    def save(text):
        with atomic_path(target) as draft:
            draft.write_text(text)
        return Path(saved_as(target)).name

    (target := tmp_path / f"out{suffix}").write_text("old")
    (tmp_path / f"out-2{suffix}").write_text("another's")
    held.add(target.name)
    with pytest.warns(UserWarning, match=f"the new content is in out-3{suffix} "):
        assert save("first") == save("second") == f"out-3{suffix}"
    found = {each.name.removesuffix(suffix): each.read_text() for each in tmp_path.iterdir()}
    assert found == {"out": "old", "out-2": "another's", "out-3": "second"}
    held.clear()
    assert (save("third"), target.read_text()) == (target.name, "third")


def test_a_command_keeps_its_labels_when_their_file_is_held(cli, tmp_path, held):
    (tmp_path / "out.csv").write_text("old")
    held.add("out.csv")
    with pytest.warns(UserWarning, match="open in another program"):
        cli(*CLUSTER, "-o", "out.csv")
    assert len(pd.read_csv(tmp_path / "out-2.csv")) == len(pd.read_csv(TOWNS))


def test_experiments_are_reached_without_an_import():
    assert cbopt.__getattr__("experiments").report.__name__ == "report"
