"""Settings ready to paste. Each knob writes its own."""

from ..models import InputError
from ..optimize import Assessment
from ..optimize.knobs import Snippet
from ..optimize.results import snippet_of


def snippet(result: Assessment) -> Snippet:
    """Write a result's settings as text to paste into the real scheduler.

    Parameters
    ----------
    result : Tuning or Assessment
        An answer for which a knob was given.

    Returns
    -------
    Snippet
        `code` is the text to paste, `instruction` says what to do with it, and `condition` says
        what must be true of your system for the predicted latencies to hold. It is written whether
        or not the SLAs are met, so check that first.

    Raises
    ------
    InputError
        If the result has no knob.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.studies import snippet
    >>> found = tune(work, {"A": {"mean": 2.4}, "B": {"mean": 4.1}}, knob="nice")
    >>> print(snippet(found).code)
    nice -n 0 YOUR_COMMAND  # A
    nice -n 5 YOUR_COMMAND  # B
    """
    if (found := snippet_of(result)) is None:
        raise InputError('There are no settings without a knob; give one, such as knob = "nice".')
    return found
