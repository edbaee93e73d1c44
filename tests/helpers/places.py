"""Where the tests find the project's own files and modules."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
EXAMPLES, STORED = ROOT / "examples", ROOT / "tests/stored"
LAYERS = ["models", "optimize", "games", "studies"]
PAPERS = ["dps", "limits", "decomposition", "interpolation", "transient"]
MODULES = [*LAYERS, *(f"models.{name}" for name in PAPERS), "studies.plots"]
