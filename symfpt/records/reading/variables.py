"""The named arrays of .npz and MATLAB files, as a table. Nothing is ever unpickled."""

import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from symfpt.errors import SymfptError
from symfpt.records.reading.archives import CHUNK, Limit, choose
from symfpt.records.reading.array_table import ArrayTable, array_table
from symfpt.records.reading.dates import as_dates
from symfpt.records.reading.ensembles import runs_along_rows
from symfpt.records.reading.names import TIME

Variables = dict[str, NDArray[Any]]

MAT_HEADER = 128
MAT_COMPRESSED = 15


def load_npy(stream: Any) -> NDArray[Any]:
    """Read one array."""
    try:
        return np.asarray(np.lib.format.read_array(stream, allow_pickle=False))
    except (ValueError, EOFError, MemoryError) as error:
        cause = "holds Python objects, which are never unpickled" if "pickle" in str(error) else ""
        raise SymfptError(
            f"It {cause or f'is damaged ({error})'}. Save an array of numbers."
        ) from None


def npz_variables(archive: zipfile.ZipFile) -> Variables:
    """Read the arrays, passing over Python objects if there is anything else."""
    variables, refusals = {}, []
    for name in archive.namelist():
        try:
            variables[name.removesuffix(".npy")] = load_npy(archive.open(name))
        except SymfptError as error:
            refusals.append(error)
    has_values = any(a.size > 1 and not TIME.fullmatch(n.lower()) for n, a in variables.items())
    for refusal in refusals:
        if not has_values or "damaged" in str(refusal):
            raise refusal
    return variables


def mat_variables(stream: BinaryIO, limit: Limit) -> Variables:
    """Read the arrays, those in structures included."""
    from scipy.io import loadmat

    header = stream.read(MAT_HEADER)
    if header.startswith(b"MATLAB 7.3"):
        raise SymfptError("It is a MATLAB 7.3 file, which is HDF5. Save it with the flag -v7.")
    size = 0
    # A compressed variable does not state its size.
    while len(tag := stream.read(8)) == 8:
        kind, length = struct.unpack("<II" if header.endswith(b"IM") else ">II", tag)
        packed, inflater = stream.read(length), zlib.decompressobj()
        while kind == MAT_COMPRESSED and packed and not inflater.eof:
            size += len(inflater.decompress(packed, CHUNK))
            limit.check(size)
            packed = inflater.unconsumed_tail
    stream.seek(0)
    return dict(_flattened(loadmat(stream, simplify_cells=True)))


def _flattened(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in fields.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | int | float) and not name.startswith("__"):
            yield prefix + name, np.asarray(value)


def variable_table(
    variables: Variables, sheet: str | int | None, wanted: Sequence[str], what: str
) -> ArrayTable:
    """Make vectors of one length the columns, or give a matrix the vector that holds its times."""
    variables = {name: array.squeeze() for name, array in variables.items()}
    arrays = {n: a for n, a in variables.items() if a.size > 1 and a.dtype.kind in "fiubcMmUV"}
    short = {name: name.rpartition(".")[2] for name in arrays}
    times = [n for n, a in arrays.items() if a.ndim == 1 and _is_time(short[n], a)]
    others = [name for name in arrays if name not in times] or times
    asked = [name for name in others if name in wanted or short[name] in wanted]
    only_vectors = {arrays[name].shape for name in others} in [{(a.size,)} for a in arrays.values()]
    default = (asked or others)[0] if asked or only_vectors else None
    name = choose(others, default if sheet is None else sheet, "arrays of numbers")
    array, what = arrays[name], f"{what}, array {name!r} of shape {arrays[name].shape}"
    time = next((n for n in times if len(arrays[n]) in array.shape), None)
    if array.ndim == 1 and not array.dtype.names:
        names = [n for n in arrays if arrays[n].shape == array.shape]
        is_distinct = len({short[n] for n in names}) == len(names)
        shown = [short[n] for n in names] if is_distinct else names
        table = ArrayTable([_dated(arrays[n]) for n in names], shown, what)
        table.headers.append(names)
        table.values = None if sheet is None else [names.index(name)]
    elif array.ndim == 2 and time is not None:
        fits = [size == len(arrays[time]) for size in array.shape]
        in_columns = fits[0] and (not fits[1] or runs_along_rows(array[:200, :200].T.astype(float)))
        rows = array.T if in_columns else array
        table = ArrayTable([*rows, _dated(arrays[time])], [""] * len(rows) + [short[time]], what)
        table.times, table.trajectories = [len(rows)], "columns"
    else:
        table = array_table(array, what)
    table.source_name = name if array.ndim == 2 else None
    table.preamble = [
        f"{n.rpartition('.')[2]} = {a}"
        for n, a in variables.items()
        if a.dtype.kind in "fiu" and a.size == 1
    ]
    return table


def _is_time(name: str, array: NDArray[Any]) -> bool:
    is_named = name != "T" or (array.dtype.kind in "fiu" and bool((array[1:] > array[:-1]).all()))
    return array.dtype.kind in "Mm" or (is_named and bool(TIME.fullmatch(name.lower())))


def _dated(array: NDArray[Any]) -> NDArray[Any]:
    dates = as_dates(array)
    return array if dates is None else dates
