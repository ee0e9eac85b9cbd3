"""From the command's words and files to a process and its barriers."""

import argparse
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from symfpt.errors import SymfptError

if TYPE_CHECKING:
    from symfpt.processes.definition import Definition
    from symfpt.processes.description import Description
    from symfpt.processes.numeric.readings import Readings
    from symfpt.processes.time_curve import TimeCurve
    from symfpt.support.arrays import Array

TABLE_SUFFIX = re.compile(r"\.(csv|tsv|txt|dat|np[yz]|gz|xlsx|mat|parquet)", re.IGNORECASE)
# The flags that mean something only beside another.
BELONG_TO = {
    "spectrum": ("unit", "two_sided", "band", "row"),
    "equation": ("observe", "initial"),
    "readings": ("noise",),
}


class Table(NamedTuple):
    path: Path
    columns: list[str] | None


def table_named(text: str) -> Table | None:
    """Read FILE or FILE:COLUMN,COLUMN, or return None for a formula or a number."""
    text = text.strip()
    name, _, columns = text.rpartition(":")
    for path, chosen in ((Path(text), None), (Path(name), columns.split(","))):
        if TABLE_SUFFIX.fullmatch(path.suffix) or (path.suffix and os.path.isfile(path)):
            return Table(path, chosen)
    return None


def files_read(args: argparse.Namespace) -> list[Path]:
    texts = [getattr(args, name, None) for name in ("process", "mean", "lower", "readings")]
    texts += getattr(args, "barrier", [])
    return [table.path for text in texts if text and (table := table_named(text))]


def curve_from(what: str, text: str) -> "str | TimeCurve":
    """Return a formula as it is, and a file as the curve through its points."""
    if (table := table_named(text)) is None:
        return text
    from symfpt.processes.numeric.splines import table_curve

    return replace(table_curve(what, *_points(table)), name=table.path.name)


def _points(table: Table, row: int | None = None) -> tuple["Array", "Array"]:
    from symfpt.records.reading.numeric import read_curve

    try:
        return read_curve(table.path, columns=table.columns, row=row)
    except SymfptError as error:
        if "takes two columns" in str(error):
            raise SymfptError(f"{error} Choose them as {table.path}:COLUMN,COLUMN.") from None
        if "Choose a row" in str(error):
            raise SymfptError(f"{error} For a spectrum, give --row N.") from None
        raise


@dataclass(frozen=True)
class ProcessInputs:
    """What the command says of a process, with its files read. Only the values may still vary."""

    description: "Description"
    mean: "str | TimeCurve"
    readings: "Readings | None"
    start: tuple[str | None, str | None]
    transform: str | None

    @classmethod
    def read(cls, args: argparse.Namespace, given: Collection[str]) -> "ProcessInputs":
        for owner, flags in BELONG_TO.items():
            for flag in flags:
                value = getattr(args, flag)
                if value is not None and value is not False and not getattr(args, owner):
                    raise SymfptError(f"--{flag.replace('_', '-')} belongs to --{owner}. Add that.")
        return cls(
            _description(args, given),
            curve_from("mean", args.mean),
            _readings(args.readings, args.noise) if args.readings else None,
            (args.x0, args.v0),
            getattr(args, "transform", None),
        )

    def template(self, values: Mapping[str, Fraction]) -> "Definition":
        """Return the process before its start, with parameters that may lack values."""
        from symfpt.processes.definition import Definition

        return Definition.of(self.description, self.mean, values)

    def definition(
        self, values: Mapping[str, Fraction], used_elsewhere: Collection[str] = ()
    ) -> "Definition":
        """Build the process. Values that only a barrier or the transform uses are no error."""
        from symfpt.processes.curves import Transform

        transform, available = self.transform, self.template(values).values
        own = Transform("transform", transform, "x", available).parameters if transform else {}
        if shared := {*used_elsewhere, *own}:
            shared -= set(self.template(values).parameter_names)
        definition = self.template({n: x for n, x in values.items() if n not in shared}).checked()
        if self.start != (None, None):
            definition = definition.given(*self.start)
        if self.readings:
            definition = definition.observed(self.readings)
        return definition.transformed(transform, own) if transform else definition


def _description(args: argparse.Namespace, given: Collection[str]) -> "Description":
    table = None if args.equation else table_named(args.process)
    if args.matrix_step is not None and (table is None or args.spectrum):
        raise SymfptError("--matrix-step belongs to a PROCESS that is a file with a matrix.")
    if args.spectrum:
        return _spectrum(args, table, given)
    if args.equation:
        from symfpt.processes.equations.description import read_equations

        return read_equations(args.process, args.observe, _initial(args.initial))
    if table:
        return _matrix(table, args.matrix_step)
    from symfpt.processes.models import read_covariance

    if re.search(r"'[^=<>!]*=[^=].*\bxi\d*\b", args.process):
        raise SymfptError(f"{args.process.strip()!r:.60} looks like an equation. Add --equation.")
    return read_covariance(args.process, given)


def _spectrum(
    args: argparse.Namespace, table: Table | None, given: Collection[str]
) -> "Description":
    from symfpt.processes.spectra.description import read_spectrum

    if args.unit is None:
        raise SymfptError("The spectrum's frequencies need a unit. Give --unit Hz or --unit rad/s.")
    if args.row is not None and table is None:
        raise SymfptError("--row chooses among the spectra of a file, and PROCESS is a formula.")
    spectrum = _points(table, args.row) if table else args.process
    return read_spectrum(spectrum, args.unit, args.two_sided, args.band, given)


def _initial(words: list[str] | None) -> str | dict[str, str] | None:
    if words is None:
        return None
    words = [word.strip() for word in words]
    if words in (["rest"], ["stationary"]):
        return words[0]
    values = {name.strip(): value for name, _, value in (word.partition("=") for word in words)}
    if len(values) < len(words) or not all(values.values()):
        raise SymfptError(
            f"--initial is {', '.join(words)}. Give rest, or NAME=VALUE once for each variable "
            "that is fixed."
        )
    return values


def _matrix(table: Table, step: float | None) -> "Description":
    import numpy as np

    from symfpt.processes.numeric.matrix import read_matrix as describe_matrix
    from symfpt.records.reading.numeric import read_matrix

    if table.columns:
        raise SymfptError("A matrix takes all of a file's columns. For a spectrum, add --spectrum.")
    try:
        times, matrix = read_matrix(table.path)
    except SymfptError as error:
        hint = " If it is a spectrum, add --spectrum." if "square" in str(error) else ""
        raise SymfptError(f"{error}{hint}") from None
    if step is not None and times is None:
        times = step * np.arange(len(matrix), dtype=float)
    elif step is not None:
        raise SymfptError(f"{table.path} has its own times. Leave out --matrix-step.")
    elif times is None:
        raise SymfptError(
            f"{table.path} holds a matrix without times. Put them in its first row or column, or "
            "give --matrix-step STEP for the times 0, STEP, 2 STEP and so on."
        )
    return describe_matrix(times, matrix)


def _readings(text: str, noise: float | None) -> "Readings":
    from symfpt.processes.numeric.readings import Readings

    path, columns = table_named(text) or (Path(text), None)
    if not (columns and len(columns) == 3):
        return Readings.read(*_points(Table(path, columns)), noise or 0.0)
    if noise is not None:
        raise SymfptError(f"The column {columns[2]} gives the noise already. Leave out --noise.")
    deviations = _points(Table(path, columns[::2]))[1]
    return Readings.read(*_points(Table(path, columns[:2])), deviations)
