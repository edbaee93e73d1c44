"""The column that says which machine served each job."""

import numpy as np
import polars as pl

from ....models.support.arrays import Flags
from ..containers.sheet import Sheet, plain_title
from .classes import Labels

EACH_FILE = "<file>"
"""As `host`: each file that the path matches is a host."""

HOST_TITLES = (
    "hostname", "host name", "host.name", "instance", "instance id", "pod", "pod name",
    "kubernetes.pod name", "k8s.pod.name", "node", "node name", "machine", "dyno", "replica",
    "container", "container name", "container id", "upstream addr", "upstream", "backend",
    "server", "server id", "host",
)  # fmt: skip
_FEWEST_JOBS_ON_A_HOST = 10


def hosts_of(sheet: Sheet, title: str, kept: Flags) -> Labels:
    """For the kept rows. Rows that name no host count as one more host."""
    cells = sheet.texts_of("host", title).filter(kept).fill_null("-")
    # A proxy that retries lists every host that it tried, and the last one served the job.
    if cells.str.contains(", ", literal=True).any():
        cells = cells.str.replace("^.*, ", "")
    distinct = cells.unique(maintain_order=True)
    codes = cells.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int32)
    return Labels(distinct.to_list(), codes)


def host_count(sheet: Sheet, title: str, kept: Flags) -> int:
    """How many hosts the column names; 0 if it has too many values, or gaps, to be hosts."""
    if list(map(plain_title, sheet.titles)).count(plain_title(title)) != 1:
        return 0
    cells = sheet.texts_of("host", title).filter(kept).replace("-", None)
    count = cells.drop_nulls().n_unique()
    is_plausible = 2 * cells.count() > len(cells) >= _FEWEST_JOBS_ON_A_HOST * count
    return count if is_plausible else 0


def host_column(sheet: Sheet, kept: Flags, used: list[str]) -> tuple[str, int] | None:
    """A column, not among those `used`, that seems to name several hosts; and how many."""
    in_use = set(map(plain_title, used))
    for name in HOST_TITLES:
        if name not in in_use and (count := host_count(sheet, name, kept)) > 1:
            return sheet.titles[sheet.position("host", name)].strip(), count
    return None
