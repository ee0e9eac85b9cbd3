"""Figures made and saved without pyplot, so that no window or global state is involved."""

import io
from typing import TYPE_CHECKING

from symfpt.support.files import FilePath, check_destination, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure of this size in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: "Figure", path: FilePath) -> None:
    """Write the figure atomically, in the format that the name ends in."""
    path = check_destination(path, FIGURE_SUFFIXES)
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, image.getvalue())
