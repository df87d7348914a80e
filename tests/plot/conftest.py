from pathlib import Path

import matplotlib
import pytest
from matplotlib.figure import Figure

from netpl import traffic, water

INSTANCES = Path(__file__).parents[2] / "instances"

matplotlib.use("agg")


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="session")
def roads():
    names = ("net", "trips", "node")
    return traffic.read_tntp(*(INSTANCES / f"riverton/riverton_{n}.tntp" for n in names)).solve()


@pytest.fixture(scope="session")
def town():
    return water.read_inp(INSTANCES / "town.inp")


@pytest.fixture(scope="session")
def day(town):
    return town.simulate()
