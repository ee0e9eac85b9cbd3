"""The progress bar of long runs."""

from typing import Any

QUIET_SECONDS = 2.0


def progress_bar(total: float | None, description: str, unit: str = "paths") -> Any:
    """Return a tqdm bar on standard error that appears only once a run proves long."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=description,
        unit=f" {unit}",
        unit_scale=True,
        delay=QUIET_SECONDS,
        mininterval=0.5,
        leave=False,
    )
