"""Imports run one way, the lower layers need no JAX, and no folder is crowded."""

import ast

import pytest

import folders

PACKAGE = folders.ROOT / "qap_jax"
MOST_FILES_IN_A_FOLDER = 16

#: By folder, its parts from the lowest to the highest. A part may import only those before it.
LAYERS = {
    "qap_jax": [
        "errors",
        "system",
        "problem",
        "io",
        "starts",
        "xla",
        "parameters",
        "kernels",
        "colony",
        "local_search",
        "methods",
        "run",
        "api",
        "analysis",
        "measures",
        "plots",
        "cli",
        "__main__",
    ],
    "qap_jax.run": [
        "hardware",
        "request",
        "estimates",
        "program",
        "batches",
        "planning",
        "storage",
        "engine",
        "race",
        "cluster",
        "driver",
    ],
}
WITHOUT_JAX = ["system", "problem", "io", "starts"]


def imported_names(path):
    """The full name of all that a file imports, also inside its functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(("package", "layers"), LAYERS.items(), ids=LAYERS)
def test_imports_run_one_way(package, layers):
    folder, upward = folders.ROOT.joinpath(*package.split(".")), []
    for path in set(folder.rglob("*.py")) - {folder / "__init__.py"}:
        own = layers.index(path.relative_to(folder).with_suffix("").parts[0])
        for name in imported_names(path):
            part = name.removeprefix(f"{package}.").split(".")[0]
            if name.startswith(f"{package}.") and part in layers[own + 1 :]:
                upward.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert upward == []


@pytest.mark.parametrize("layer", WITHOUT_JAX)
def test_the_lower_layers_import_no_jax(layer):
    libraries = {name.split(".")[0] for path in (PACKAGE / layer).rglob("*.py") for name in imported_names(path)}
    assert not libraries & {"jax", "jaxlib", "optax"}


def test_no_folder_is_crowded():
    counts = {init.parent.name: len(list(init.parent.glob("*.py"))) for init in PACKAGE.rglob("__init__.py")}
    assert {name: count for name, count in counts.items() if count > MOST_FILES_IN_A_FOLDER} == {}
