"""The versions that pip may install."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
LISTS = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
REQUIREMENTS = [Requirement(line) for lines in LISTS for line in lines]
PINS = (ROOT / "constraints.txt").read_text("utf-8").lower().splitlines()
TESTED = dict(line.split("==") for line in PINS if not line.startswith("#"))


def test_each_requirement_allows_the_version_that_the_tests_run_with():
    for needed in REQUIREMENTS:
        assert needed.name == "riskbo" or TESTED[needed.name] in needed.specifier, needed


@pytest.mark.parametrize("name", ["botorch", "gpytorch"])
def test_a_library_whose_private_attributes_are_read_is_held_to_its_tested_series(name):
    [needed] = [one for one in REQUIREMENTS if one.name == name]
    tested = Version(TESTED[name])
    assert f"{tested.major}.{tested.minor}.{tested.micro + 1}" in needed.specifier
    assert f"{tested.major}.{tested.minor + 1}" not in needed.specifier
