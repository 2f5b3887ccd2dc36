"""pyproject.toml, the pins, environment.yml and CITATION.cff say the same."""

import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from ruamel.yaml import YAML

import chanceopt

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def needs(extra):
    """The requirements of an extra, with those of the extras that it includes."""
    for requirement in map(Requirement, PROJECT["optional-dependencies"][extra]):
        if requirement.name == PROJECT["name"]:
            yield from (need for included in requirement.extras for need in needs(included))
        else:
            yield requirement


def pins(file):
    """The versions of each package. Anything but `name==version ; marker`, such as an address, fails."""
    found = {}
    for line in (ROOT / file).read_text().splitlines():
        if not line.startswith("#"):
            pin = re.fullmatch(r"([\w.-]+)==([\w.]+)( ; [^/]+)?", line)
            assert pin, f"{file}: {line}"
            found.setdefault(pin[1], set()).add(pin[2])
    return found


@pytest.mark.parametrize(
    ("file", "extra"), [("requirements.txt", "test"), ("requirements-peers.txt", "peers")]
)
def test_pins_satisfy_pyproject(file, extra):
    pinned = pins(file)
    for need in [*map(Requirement, PROJECT["dependencies"]), *needs(extra)]:
        versions = pinned.get(canonicalize_name(need.name))
        assert versions, f"{file} lacks {need}: run `sh pipeline/update_pins.sh`"
        assert all(version in need.specifier for version in versions), f"{file} does not satisfy {need}"


def test_peers_are_apart_and_change_no_pin():
    base, peers = pins("requirements.txt"), pins("requirements-peers.txt")
    assert not {need.name for need in needs("peers")} & base.keys()
    assert {name: peers[name] for name in base.keys() & peers.keys() if peers[name] - base[name]} == {}
    assert peers["cvxpy"] == base["cvxpy-base"], "these two install the same files"


def test_conda_gets_a_supported_python_and_the_same_pins():
    python, *rest = YAML(typ="safe").load(ROOT / "environment.yml")["dependencies"]
    assert python.removeprefix("python=") in SpecifierSet(PROJECT["requires-python"])
    assert rest == ["pip", {"pip": ["-r requirements.txt", "-e ."]}]


def test_citation_is_of_this_version():
    citation = YAML(typ="safe").load(ROOT / "CITATION.cff")
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
    assert chanceopt.__version__ == PROJECT["version"]
