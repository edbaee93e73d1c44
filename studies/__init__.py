"""Study files, logs, sweeps, reports and the command line. Figures are in `plots`."""

from ..optimize.knobs import Snippet
from .files.loader import load_study
from .report import write_report
from .snippets import snippet
from .starter import starter_study
from .study import Study
from .sweeps import Sweep, load_sweep

__all__ = [
    "Snippet",
    "Study",
    "Sweep",
    "load_study",
    "load_sweep",
    "snippet",
    "starter_study",
    "write_report",
]
