import pytest
from click.testing import CliRunner

from netpl._cli import main
from tests.formats.files import copy_instances


@pytest.fixture
def netpl(tmp_path, monkeypatch):
    """Run a command line in a copy of instances/, and check its exit status."""
    monkeypatch.chdir(copy_instances(tmp_path))

    def run(line, *more, status=0):
        result = CliRunner().invoke(main, [*line.split(), *more], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
