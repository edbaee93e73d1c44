"""Settings ready to paste. Each knob writes its own."""

from ..models import InputError
from ..models.support.text import printable
from ..optimize import Assessment
from ..optimize.knobs import Snippet
from ..optimize.results import knob_of


def snippet(result: Assessment) -> Snippet:
    """The settings of a result that has a knob, and the condition under which they hold."""
    if (knob := knob_of(result)) is None:
        raise InputError('There are no settings without a knob; give one, such as knob = "nice".')
    if result.group_settings and knob.cpus and knob.cpus.tree_snippet:
        return knob.cpus.tree_snippet(result.settings, result.group_settings, result.policy)
    if knob.snippet:
        return knob.snippet(result.settings, result.policy)
    lines = [f"{printable(name)}: {setting}" for name, setting in result.settings.items()]
    condition = (
        f"This holds when it schedules as {result.policy.name}: {result.policy.rule.summary}."
    )
    return Snippet(f"Set each class's {knob.title or knob.name}:", "\n".join(lines), condition)
