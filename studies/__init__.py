"""Study files, logs and the command line."""

from .snippets import Snippet, snippet
from .study import Study
from .study_file import load_study

__all__ = ["Snippet", "Study", "load_study", "snippet"]
