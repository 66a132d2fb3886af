"""The examples in the manual, the notebook and the docstrings run, and the manual names only things that exist."""

import doctest
import importlib
import json
import pkgutil
import re
import shlex
import shutil

import pytest

import folders
import qap_jax
from qap_jax.cli import main

ROOT = folders.ROOT
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOK = ROOT / "examples" / "sweep_and_batch.ipynb"


def page_name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def examples(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=page_name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            for command in re.findall(r"^\$ qap-jax (.*)", code.replace("\\\n", " "), re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0, command


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_paths_that_a_page_names_exist(page):
    text = page.read_text(encoding="utf-8")
    paths = re.findall(r"`((?:qap_jax|tests|experiments|examples|docs|\.ci)/[\w./-]*)`", text)
    scripts = [f"experiments/{name}.py" for name in re.findall(r"python -m experiments\.(\w+)", text)]
    assert [path for path in paths + scripts if not (ROOT / path).exists()] == []


def test_the_reference_has_every_released_name():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    listed = set(re.findall(r"^::: (\S+)", pages, re.MULTILINE))
    released = json.loads((folders.FROZEN / "released.json").read_text(encoding="utf-8"))["names"]
    names = {name.split(":")[1].split(".")[0] for name in released if not name.startswith("qap_jax.kernels.draws:")}
    assert (names | set(qap_jax.__all__)) - {path.rsplit(".", 1)[1] for path in listed} == set()


def test_the_notebook_runs_and_stores_no_outputs():
    cells = [cell for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)

    namespace = {"__name__": "notebook"}
    for cell in cells:
        # A line that begins with % is a command to the notebook itself, such as the one that installs the package.
        code = "".join(line for line in cell["source"] if not line.startswith("%"))
        exec(compile(code, f"{NOTEBOOK.name}, {cell['id']}", "exec"), namespace)
    assert len(namespace["table"].summary()) == 12
    assert len(namespace["results"]) == namespace["problem_count"]


@pytest.mark.slow
def test_docstring_examples_run():
    names = [module.name for module in pkgutil.walk_packages(qap_jax.__path__, "qap_jax.")]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_no_generated_table_is_empty(page):
    assert re.findall(r"<!-- (\w+) -->\s*<!-- end -->", page.read_text(encoding="utf-8")) == []
