"""Whether a log says that it holds only a sample of the jobs, as traces often do."""

import numpy as np
import polars as pl

from ....models.support.arrays import Flags
from ..containers.sheet import Sheet
from .conditions import first_column

_STATES = ("traceState", "trace state", "context.trace state")
_RATES = (
    "tags.sampler.param", "attributes.sampler.param", "sampler.param", "SampleRate", "sample rate",
    "attributes.SampleRate", "attributes.sample rate", "sampling rate", "sampling probability",
    "attributes.sampling.probability", "sample interval", "sampleInterval",
)  # fmt: skip
_SAMPLERS = ("tags.sampler.type", "attributes.sampler.type", "sampler.type")
TITLES = (*_STATES, *_RATES, *_SAMPLERS)
"""Columns that are looked at though the study does not name them."""

_MOST_FOR_A_ROW = 5000  # a larger "sample rate" is that of a sound


def jobs_stood_for(sheet: Sheet, rows: Flags) -> tuple[float, str] | None:
    """How many jobs those rows stand for, and the column that says so; `None` if none does."""
    for titles, chances_in in ((_STATES, _chances_in_states), (_RATES, _chances_in_rates)):
        if (position := first_column(sheet, titles)) is None:
            continue
        chances = chances_in(sheet, sheet.texts(position)).filter(rows)
        chances = chances.filter(chances.is_between(1e-12, 1)).to_numpy()
        # A sampler may mark only the span that it decided on, so the others count as those do.
        if chances.size and (each := float(np.mean(1 / chances))) > 1.02:
            return each * int(rows.sum()), sheet.titles[position].strip()
    return None


def _chances_in_states(_: Sheet, cells: pl.Series) -> pl.Series:
    """OpenTelemetry's th is the share rejected, in hexadecimal places; the older p is -log2."""
    rejected = cells.str.extract(r"\bot=(?:[^,]*;)?th:([0-9a-f]{1,14})").str.pad_end(14, "0")
    halvings = cells.str.extract(r"\bot=(?:[^,]*;)?p:([0-9]{1,2})").cast(pl.Float64)
    return (1 - rejected.str.to_integer(base=16) / 16**14).fill_null(0.5**halvings)


def _chances_in_rates(sheet: Sheet, cells: pl.Series) -> pl.Series:
    """A rate is a share, or the N of "one in N". Of Jaeger's samplers, some give another number."""
    rates = cells.cast(pl.Float64, strict=False)
    if (position := first_column(sheet, _SAMPLERS)) is not None:
        return rates.set(sheet.texts(position).ne_missing("probabilistic"), None)
    rates = rates.set((rates > _MOST_FOR_A_ROW).fill_null(False), None)
    return rates.zip_with((rates <= 1).fill_null(True), 1 / rates)
