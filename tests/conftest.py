import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public test data, which is not part of the project."""
    folder = os.environ.get("NETPL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public test data: set NETPL_DATA to its folder")
    return Path(folder)
