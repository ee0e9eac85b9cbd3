"""`load`: any result, back from its file."""

import importlib
from typing import Any, NamedTuple

from symfpt.errors import SymfptError
from symfpt.output.stored import Stored, read_stored
from symfpt.support.files import FilePath


class Reader(NamedTuple):
    """The module whose `restore` rebuilds a kind of result, and how a column of its CSV ends."""

    module: str
    telltale: str


# A sweep's columns have the user's names too, so its kind is tried first.
READERS = {
    "first_passage": Reader("questions.passage_stored", "_pdf"),
    "crossings": Reader("records.stored", "gap_count"),
    "counts": Reader("questions.counts", "fano_error"),
    "maximum": Reader("questions.maximum_stored", "level_error"),
    "moments": Reader("questions.moments", "std_error"),
    "persistence": Reader("questions.persistence", "exponent"),
}


def load(path: FilePath) -> Any:
    """Read a result file that symfpt wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path
        A .json file, or a .csv file, which lacks the inputs, settings and notes.

    Returns
    -------
    list of dict, or a result
        A first-passage file gives a list with one run for each setting. A run is a dict
        ``{method: FirstPassage}``, with the attributes ``inputs`` and ``notes``. Any other file
        gives the result that was saved. Between the stored values a result interpolates, and
        its errors grow accordingly.

    Raises
    ------
    SymfptError
        If the file is damaged, or has a newer format version.

    Examples
    --------
    >>> import pathlib, tempfile, symfpt
    >>> result = symfpt.first_passage(symfpt.Process("matern32"), 2, [1, 5], "hertz")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(pathlib.Path(folder, "run.json"))
    ...     (run,) = symfpt.load(pathlib.Path(folder, "run.json"))
    >>> run["hertz"].cdf.round(3)
    array([0.059, 0.189])
    """
    try:
        stored = read_stored(path)
        module = importlib.import_module(f"symfpt.{_reader(stored).module}")
        return module.restore(stored.content)
    except SymfptError:
        raise
    except KeyError as error:
        fault = f"it lacks {error}"
    except UnicodeError:
        fault = "it is not UTF-8 text"
    except (
        ValueError,
        TypeError,
        IndexError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        fault = str(error)[:200]
    raise SymfptError(
        f"{path} is damaged, or is no result file of symfpt: {fault}. Give a .json or .csv file "
        "as save() or --out wrote it; for measured data, use read_record()."
    )


def _reader(stored: Stored) -> Reader:
    for kind, reader in READERS.items():
        if kind == stored.kind or (
            stored.kind is None and any(name.endswith(reader.telltale) for name in stored.content)
        ):
            return reader
    raise ValueError("it holds no kind of result that this release knows")
