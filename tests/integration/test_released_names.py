"""Every name, argument and flag of an earlier release still works.

tests/data/released.json lists each name with its arguments in order. A star marks one that is given by keyword only.
"""

import importlib
import inspect
import json
from functools import reduce

import pytest

import folders
from qap_jax.cli import main

RELEASED = json.loads((folders.FROZEN / "released.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_takes_its_arguments(name):
    module, path = name.split(":")
    value = reduce(getattr, path.split("."), importlib.import_module(module))
    if released := RELEASED["names"][name]:
        today = [parameter for parameter in inspect.signature(value).parameters.values() if parameter.name != "self"]
        by_position = [argument for argument in released if not argument.startswith("*")]
        positional = [parameter.name for parameter in today if parameter.kind != parameter.KEYWORD_ONLY]
        assert positional[: len(by_position)] == by_position
        assert {argument.lstrip("*") for argument in released} <= {parameter.name for parameter in today}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_has_its_released_flags(command, capsys):
    assert main([command, "--help"]) == 0
    listed = capsys.readouterr().out.replace(",", " ").split()
    assert [flag for flag in RELEASED["flags"][command] if flag not in listed] == []
