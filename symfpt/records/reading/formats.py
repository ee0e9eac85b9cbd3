"""Opening a file as a table, in the format that its first bytes show."""

import csv
import importlib
import io
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from symfpt.errors import SymfptError
from symfpt.records.reading import archives, variables
from symfpt.records.reading.archives import Limit
from symfpt.records.reading.array_table import ArrayTable, array_table
from symfpt.records.reading.cells import MISSING
from symfpt.records.reading.labelled import is_labelled, labelled_table
from symfpt.records.reading.tables import Table
from symfpt.records.reading.text import Text
from symfpt.records.reading.text_table import TextTable
from symfpt.records.reading.wrapped import seems_wrapped, wrapped_table
from symfpt.records.record import option
from symfpt.support.notes import Note

REFUSED = {
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted spreadsheet. Save it as .xlsx or CSV",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "HDF5 or netCDF. In Python, pass it as an xarray object",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which is never opened since it can run code. Save it as CSV, .npz or Parquet"
    ),
}


@dataclass(frozen=True)
class Request:
    """What the user has said about a file. `wrapped` is None if the file is to show it."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_lines: int = 0
    missing: Sequence[str] = ()
    sheet: str | int | None = None
    columns: Sequence[str] = ()
    wrapped: bool | None = False


@contextmanager
def open_table(source: Any, request: Request | None = None) -> Iterator[Table]:
    """Open a file or a labelled table. A refusal raised while it is open names it."""
    request = request or Request()
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or is_labelled(source) or hasattr(source, "iloc")):
        raise SymfptError(f"The path is {source!r:.60}; give a file's name, or a DataFrame.")
    name = source if is_path else f"the {type(source).__name__} (read_record takes the options)"
    try:
        with ExitStack() as stack:
            if is_path:
                stream: BinaryIO = stack.enter_context(open(source, "rb"))
                stream = stream if stream.seekable() else io.BytesIO(stream.read())
                table = _file_table(stream, request, stack)
            else:
                table = labelled_table(source, type(source).__name__)
            if isinstance(table, ArrayTable):
                table.missing, table.decimal = MISSING | {*request.missing}, request.decimal or "."
            yield table
    except OSError as error:
        raise SymfptError(f"Cannot read {name}: {error.strerror}. Check the name.") from None
    except UnicodeError as error:
        raise SymfptError(f"Cannot read {name}: {error}. Check {option('encoding')}.") from None
    except SymfptError as error:
        raise SymfptError(f"Cannot read {name}. {error}") from None


def _file_table(stream: BinaryIO, request: Request, stack: ExitStack) -> Table:
    limit = Limit(stream.seek(0, os.SEEK_END))
    for magic, opener in archives.COMPRESSIONS.items():
        if _start(stream).startswith(magic):
            with _damage("compressed"):
                stream = archives.unpacked(opener(stream), limit, stack)
            break
    if _start(stream).startswith(b"PK\x03\x04"):
        with _damage("spreadsheet, .npz or zip"):
            archive = archives.open_zip(stream, limit)
            names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
            if "xl/workbook.xml" in names:
                return _spreadsheet(stream, request, limit)
            if all(name.endswith(".npy") for name in names):
                arrays = variables.npz_variables(archive)
                return variables.variable_table(arrays, request.sheet, request.columns, ".npz")
            member = archives.choose(names, request.sheet, "files")
            stream = archives.unpacked(archive.open(member), limit, stack)
    elif request.sheet is not None and not _start(stream).startswith(b"MATLAB"):
        raise SymfptError(f"It has only one table, so leave out {option('sheet')}.")
    start = _start(stream)
    if start.startswith(b"\x93NUMPY"):
        array = variables.load_npy(stream)
        return array_table(array, f"NumPy array of shape {array.shape}")
    if start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        with _damage("MATLAB"):
            arrays = variables.mat_variables(stream, limit)
        return variables.variable_table(arrays, request.sheet, request.columns, "MATLAB file")
    if start[8:12] == b"WAVE":
        return _sound(stream)
    if start.startswith(b"PAR1\x15"):
        return _parquet(stream, limit)
    for magics, advice in REFUSED.items():
        if start.startswith(magics):
            raise SymfptError(f"It is {advice}.")
    text = Text(stream, request.encoding, request.skip_lines)
    stack.enter_context(text.stream)
    return _text_table(text, request.delimiter, request.decimal, request)


def _start(stream: BinaryIO) -> bytes:
    stream.seek(0)
    start = stream.read(16)
    stream.seek(0)
    return start


def _text_table(text: Text, delimiter: str | None, decimal: str | None, request: Request) -> Table:
    wrapped = wrapped_table(text, decimal, asked=bool(request.wrapped))
    if wrapped is not None and request.wrapped is not False:
        return wrapped
    table = TextTable(text, delimiter, decimal, request.missing)
    if wrapped is not None or (request.wrapped is False and seems_wrapped(table)):
        finding = "The file seems to hold one record, wrapped over its lines, and not a table."
        table.notes.append(Note(finding, f"If so, give 'wrapped' for {option('trajectories')}."))
    return table


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    """Turn a library's complaint, which may be of any type, into a refusal."""
    try:
        yield
    except (SymfptError, MemoryError):
        raise
    except Exception as error:
        raise SymfptError(
            f"It is a damaged {kind} file ({error!s:.100}). Export it again."
        ) from None


def _library(module: str, kind: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SymfptError(
            f"It is {kind}, which needs {module.partition('.')[0]}. Install that with "
            f'pip install "symfpt[{extra}]", or save the data as CSV.'
        ) from None


def _spreadsheet(stream: BinaryIO, request: Request, limit: Limit) -> Table:
    """Read a sheet as its text, so that titles, units and totals are found as in any file."""
    openpyxl = _library("openpyxl", "a spreadsheet", "excel")
    book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state them wrongly.
    filled = [sheet.title for sheet in book.worksheets if _holds_numbers(sheet)]
    titles = [sheet.title for sheet in book.worksheets]
    title = archives.choose(titles, request.sheet or (filled or titles)[0], "sheets")
    decimal, text = request.decimal, io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in book[title].iter_rows(values_only=True):
        # Numbers that are stored as text keep the mark that they were typed with.
        if decimal is None and any(isinstance(cell, bool | float) for cell in row):
            decimal = "."
        writer.writerow([_as_text(cell, decimal or ".") for cell in row])
        limit.check(text.tell())
    content = Text(
        io.BytesIO(text.getvalue().encode()), "utf-8", request.skip_lines, f"sheet {title!r}"
    )
    table = _text_table(content, "\t", decimal, request)
    if request.sheet is None and len(filled) > 1:
        finding = f"Only the sheet {title!r} was read, though {filled[1]!r} holds numbers too."
        table.notes.append(Note(finding, f"Choose one with {option('sheet')}."))
    return table


def _holds_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 2


def _as_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, bool | float):
        return repr(float(cell)).replace(".", decimal)
    return "" if cell is None else " ".join(str(cell).split()).removesuffix(" 00:00:00")


def _parquet(stream: BinaryIO, limit: Limit) -> Table:
    parquet = _library("pyarrow.parquet", "a Parquet file", "parquet")
    with _damage("Parquet"):
        file = parquet.ParquetFile(stream)
        meta = file.metadata
        stored = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        limit.check(max(stored, 8 * meta.num_rows * meta.num_columns))
        frame = file.read(use_threads=False).to_pandas()
    return labelled_table(frame, "Parquet file")


def _sound(stream: BinaryIO) -> Table:
    from scipy.io import wavfile

    with _damage("WAV"):
        rate, samples = wavfile.read(stream)
        channels = samples.reshape(len(samples), -1).T
    scale = ""
    if samples.dtype.kind in "iu":
        scale = f", from {np.iinfo(samples.dtype).min} to {np.iinfo(samples.dtype).max}"
    names = {1: [], 2: ["left", "right"]}.get(len(channels), ["channel"] * len(channels))
    table = ArrayTable(channels, names, f"WAV file, {samples.dtype} samples as stored{scale}")
    table.times, table.preamble = [], [f"sample rate {rate} Hz"]
    return table
