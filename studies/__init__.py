"""Study files, logs and the command line."""

from .snippets import Snippet, snippet
from .study import Study
from .study_file import load_study
from .sweeps import Sweep, load_sweep

__all__ = ["Snippet", "Study", "Sweep", "load_study", "load_sweep", "snippet"]
