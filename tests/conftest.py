import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

from queuetune.studies.cli import app


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


class Command:
    """Runs queuetune on a study given as text or as a path."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, command, study, *flags):
        if isinstance(study, str):
            (self.folder / "study.toml").write_text(study, encoding="utf-8")
            study = self.folder / "study.toml"
        return CliRunner().invoke(app, [command, str(study), *flags], catch_exceptions=False)

    def json(self, command, study, *flags):
        result = self(command, study, "--json", *flags)
        assert result.exit_code in (0, 1), result.stderr
        return json.loads(result.stdout, parse_constant=_refuse)

    def words(self, command, study, *flags):
        return " ".join(self(command, study, *flags).stdout.split())

    def error(self, command, study, *flags):
        result = self(command, study, *flags)
        assert (result.exit_code, result.stdout) == (2, "")
        assert result.stderr.count("\n") == 1
        return result.stderr


@pytest.fixture
def cli(tmp_path):
    return Command(tmp_path)


@pytest.fixture
def sample_logs():
    if not (folder := os.environ.get("QUEUETUNE_SAMPLE_LOGS")):
        pytest.skip("set QUEUETUNE_SAMPLE_LOGS to a folder of logs with an expected.json")
    return Path(folder)


@pytest.fixture
def real_logs():
    if not (folder := os.environ.get("QUEUETUNE_REAL_LOGS")):
        pytest.skip("set QUEUETUNE_REAL_LOGS to a folder with the Azure LLM inference traces")
    return Path(folder)
