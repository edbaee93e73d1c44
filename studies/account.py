"""What became of each row of a study's logs."""

from dataclasses import dataclass

from ..models.support.text import printable
from .text import counted


@dataclass(frozen=True)
class Account:
    """The `rows` that were read are `jobs`, `lost` jobs, or left out.

    `reasons` says why rows were left out, each with its number of rows, the most first.
    """

    rows: int
    jobs: int
    lost: int = 0
    reasons: tuple[tuple[str, int], ...] = ()

    @property
    def left_out(self) -> int:
        """The number of rows that are neither served nor lost jobs."""
        return sum(count for _, count in self.reasons)

    def sentence(self) -> str:
        """The sum, as in "90 rows read = 80 jobs + 6 lost jobs + 4 left out (still running)."."""
        parts = [counted(self.jobs, "job"), counted(self.lost, "lost job")]
        parts += [f"{count:,} left out ({printable(reason)})" for reason, count in self.reasons]
        return f"{counted(self.rows, 'row')} read = {' + '.join(parts)}."
