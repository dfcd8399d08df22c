import shlex

import pytest
from click.testing import CliRunner

from riskbo._cli import main


@pytest.fixture
def riskbo(tmp_path, monkeypatch):
    """Runs a line as typed in an empty folder. With `fails`, it gives the one line of error."""
    monkeypatch.chdir(tmp_path)

    def raw(line, **console):
        return CliRunner(**console).invoke(main, shlex.split(line), catch_exceptions=False)

    def run(line, *, fails=False):
        result = raw(line)
        assert result.exit_code == fails, result.output
        if not fails:
            return result
        [message] = result.stderr.splitlines()
        return message.removeprefix("Error: ")

    run.raw = raw
    return run
