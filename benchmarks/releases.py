"""Run the benchmark at hand on the package of an earlier commit."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any


def printed_at(commit: str, flag: str) -> Any:
    """The JSON that this script prints, with one more `flag`, on that commit's package."""
    root = Path(__file__).parents[1]
    archive = ["git", "archive", commit, "models", "optimize", "games", "studies"]
    with tempfile.TemporaryDirectory() as folder:
        (package := Path(folder, "queuetune")).mkdir()
        (package / "__init__.py").touch()
        files = subprocess.check_output(archive, cwd=root)
        subprocess.run(["tar", "-x", "-C", package], input=files, check=True)
        command = [sys.executable, *sys.argv, flag]
        return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}))
