"""Measured crossings, rebuilt from the CSV or JSON that they were saved as."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symfpt.records.result import PASSAGE_COLUMNS, WINDOW_COLUMNS, MeasuredCrossings
from symfpt.support.arrays import Array

TOTALS = ("count", "duration", "rate", "rate_low", "rate_high", "gap_count")


def restore(contents: Mapping[str, Any]) -> MeasuredCrossings:
    """Rebuild the result from its JSON document, or from its CSV's columns of cells.

    No file holds `rates`. A CSV has no inputs or notes either, and only the number of gaps.
    Damage raises KeyError, IndexError, TypeError or ValueError.
    """
    document = contents if "first_passage" in contents else _as_document(contents)
    passage = _table(document["first_passage"], PASSAGE_COLUMNS)
    counts = _table(document["counts"], ("window", *WINDOW_COLUMNS))
    if len(passage["t"]) < 2 or not np.isfinite([passage["t"], passage["cdf"]]).all():
        raise ValueError("the first-passage table is incomplete")
    count, duration, rate, low, high, gap_count = (float(document[name]) for name in TOTALS)
    gaps = np.broadcast_to(np.nan, (int(gap_count), 3))
    if known := [[gap["trajectory"], gap["from"], gap["to"]] for gap in document["gaps"]]:
        gaps = np.vstack([np.array(known, dtype=float), gaps[len(known) :]])
    inputs = {
        k: tuple(v) if isinstance(v, list) else v for k, v in dict(document["inputs"]).items()
    }
    if inputs.get("max_step") == "inf":
        inputs["max_step"] = np.inf
    return MeasuredCrossings(
        count=int(count),
        duration=duration,
        rate=rate,
        rate_band=(low, high),
        gaps=gaps,
        windows=counts.pop("window"),
        **passage,
        **counts,
        rates=None,
        notes=tuple(map(str, document["notes"])),
        inputs=inputs,
    )


def _as_document(cells: Mapping[str, Any]) -> dict[str, Any]:
    columns = _table(cells, (*PASSAGE_COLUMNS, *WINDOW_COLUMNS, *TOTALS))
    timed, windowed = ~np.isnan(columns["cdf"]), ~np.isnan(columns["mean_count"])
    counts = {name: columns[name][windowed] for name in WINDOW_COLUMNS}
    return {name: columns[name][0] for name in TOTALS} | {
        "first_passage": {name: columns[name][timed] for name in PASSAGE_COLUMNS},
        "counts": {"window": columns["t"][windowed], **counts},
        "gaps": [],
        "inputs": {},
        "notes": [],
    }


def _table(columns: Mapping[str, Any], names: Sequence[str]) -> dict[str, Array]:
    """Return columns of one length, with NaN for an empty cell or null."""
    cells = [[np.nan if c is None or c == "" else float(c) for c in columns[n]] for n in names]
    return dict(zip(names, np.array(cells), strict=True))
