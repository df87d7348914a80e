import pytest

from tests.formats.files import copy_instances


@pytest.fixture
def instances(tmp_path):
    """A copy of instances/ that a test may change."""
    return copy_instances(tmp_path)
