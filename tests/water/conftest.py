import itertools
from pathlib import Path

import pytest

from netpl import water

CASES = Path(__file__).parent / "cases"
TOWN = Path(__file__).parents[2] / "instances" / "town.inp"


@pytest.fixture
def inp(tmp_path):
    """Write a model's text to a new file, and return its path. A bar stands for a line break."""
    numbers = itertools.count()

    def write(text):
        path = tmp_path / f"model{next(numbers)}.inp"
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture
def build(inp):
    """Read a network from text, in litres a second unless it says otherwise."""
    return lambda text: water.read_inp(inp(f"[OPTIONS]|UNITS LPS|{text}"))


@pytest.fixture(scope="session")
def town():
    return water.read_inp(TOWN)


@pytest.fixture(params=["newton", "two-segment"])
def method(request):
    return request.param


def warned(result, cause):
    """The elements with a warning whose cause contains these words."""
    table = result.warnings
    return set(table.element[table.cause.str.contains(cause)])
