"""The manual's examples and the notebooks run as they are written."""

import re
import shlex
import shutil

import nbformat
import pytest
from nbclient import NotebookClient
from oracles import ROOT

from cbopt.backends import registry
from cbopt.experiments.api import read_experiment
from cbopt.io.problem_files import read_problem

PAGES = [ROOT / "README.md", ROOT / "models" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text())],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_examples(page, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_backends", dict(registry._backends))
    shutil.copytree(ROOT / "models", tmp_path / "models")
    namespace = {"__name__": "example"}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, namespace)
        elif language == "toml":
            (path := tmp_path / "example.toml").write_text(code)
            if "cbopt-problem" in code:
                assert read_problem(path).model().solve().objective == pytest.approx(
                    read_problem(path).expected
                )
            else:
                assert all(each.exists() for each in read_experiment(path)["instances"])
        else:
            for program, *arguments in (
                shlex.split(line, comments=True) for line in code.splitlines()
            ):
                if program == "cbopt":
                    cli(*arguments)
                else:
                    assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()


def test_links_and_named_tests_exist():
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py"))
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
        for name in re.findall(r"`(test_\w+)`", page.read_text()):
            assert f"def {name}(" in tests


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_notebook_is_stored_with_outputs_and_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert outputs
    assert all(output.get("name") != "stderr" for output in outputs)
    shutil.copytree(ROOT / "models", tmp_path / "models")
    (folder := tmp_path / "notebooks").mkdir()
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
