"""The classes of a study file as traffic: rates, closed loops, and those that logs must have."""

from collections.abc import Sequence

from ...models import ClosedLoop, InputError, JobClass, Trace, Workload
from ...models.errors import suggest
from ...models.workloads.trace import record_of
from .document import Document
from .pools import is_in_a_pool, is_job_queue
from .schema import MAX_CLASSES, StudyTable


def loop_of(document: Document, table: StudyTable, name: str) -> ClosedLoop | None:
    """The class as a closed loop; `None` if it has no clients."""
    given = table.classes[name]
    if given.clients is None:
        if given.think is not None:
            fix = "It is the pause between a client's jobs; add clients, or remove it."
            raise document.error(["classes", name, "think"], fix)
        return None
    if given.rate is not None:
        raise document.error(
            ["classes", name],
            "It has both rate and clients. Keep rate if jobs arrive whatever the latency is, or "
            "clients if each sends its next job only when the last has finished.",
        )
    if given.size is None:
        raise document.error(["classes", name, "size"], 'Add one, such as size = "2 s".')
    return ClosedLoop(name, given.clients, given.size, given.think or 0.0)


def logged_traffic(document: Document, table: StudyTable, trace: Trace) -> Trace:
    """The logs' jobs, beside the study's closed loops."""
    loops = list(filter(None, (loop_of(document, table, name) for name in table.classes)))
    for loop in loops:
        if loop.name in trace.names or table.classes[loop.name].match:
            raise document.error(
                ["classes", loop.name, "clients"],
                "The logs have jobs of this class too. Remove clients, or leave those jobs out "
                "with unless under [[logs]].",
            )
    for name, lost in record_of(trace).lost.items():
        if name not in trace.names and name in table.classes and table.classes[name].sla:
            raise document.error(
                ["classes", name],
                f"All {lost.size:,} of its jobs in the logs were lost, so it misses its targets, "
                "and nothing shows how long its jobs take. Use a log in which some were served.",
            )
    return trace.with_loops(loops)


def given_traffic(document: Document, table: StudyTable) -> Workload:
    """For a study without logs."""
    if not table.classes:
        raise InputError(
            f"{document.where}there are no classes. Add a table such as [classes.checkout] with a "
            "rate and a size, or a log under [[logs]]."
        )
    if len(table.classes) > MAX_CLASSES:
        raise InputError(
            f"{document.where}there are over {MAX_CLASSES:,} classes, which is the limit."
        )
    classes = []
    for name, each in table.classes.items():
        if not name:
            raise document.error(["classes", name], "Give the class a name.")
        if each.match:
            raise document.error(["classes", name, "match"], "It needs [[logs]]; remove it.")
        if is_job_queue(table) and each.model_fields_set <= {"weight", "setting"}:
            continue  # a queue that must be served, though it has next to no jobs
        if loop := loop_of(document, table, name):
            classes.append(loop)
            continue
        if each.rate is None:
            fix = 'Add one, such as rate = "30/s"; or for a batch job, clients = 4.'
            raise document.error(["classes", name, "rate"], fix)
        if each.size is None:
            raise document.error(["classes", name, "size"], 'Add one, such as size = "10 ms".')
        classes.append(JobClass(name, each.rate, each.size))
    try:
        return Workload(classes)
    except InputError as error:
        raise InputError(f"{document.where}{error}") from None


def require_logged(document: Document, table: StudyTable, names: Sequence[str]) -> None:
    """Every class that needs jobs must be among the `names` that the logs have."""
    for name, each in table.classes.items():
        if each.clients:
            continue
        for key in sorted({"rate", "size"} & each.model_fields_set):
            raise document.error(
                ["classes", name, key], f"The logs give the arrivals and sizes; remove {key}."
            )
        # A later log may well lack a rare route, which matters only if it has a target.
        # So may it lack a queue, which must still be served. A pool's list shows that it is meant.
        is_idle_queue = is_job_queue(table) and (not each.sla or is_in_a_pool(table, name))
        if name not in names and (each.sla or not each.match) and not is_idle_queue:
            fault = f"The logs have no job of class {name!r}."
            if is_job_queue(table):
                fault += (
                    " If it is a queue that was idle, remove its sla; the queue then stays in the "
                    "settings."
                )
            if each.match:
                fault = "Its match fits no job in the logs. Use * for any text."
            raise document.error(["classes", name], f"{fault} {suggest(name, names)}")
