"""What every result offers: a table, files, a DataFrame and a plot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from symfpt.output.charts import Chart, draw
from symfpt.output.figures import save_figure
from symfpt.output.stored import UNRECORDED, numbers
from symfpt.output.tables import Columns, format_table, html_table, write_table
from symfpt.support.files import FilePath

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result(ABC):
    """A subclass gives its numbers as plain columns, and inherits every way of showing them."""

    # Its JSON files have the format "symfpt.<_kind>".
    _kind: ClassVar[str]

    @abstractmethod
    def _title(self) -> str:
        """Return a line that says what the table shows."""

    @abstractmethod
    def _columns(self) -> Columns:
        """Return the table."""

    @abstractmethod
    def _document(self) -> Mapping[str, Any]:
        """Return the content of a JSON file."""

    def _file_columns(self) -> Columns:
        """Return the columns of a CSV file."""
        return self._columns()

    def save(self, path: FilePath) -> None:
        """Write the result to a file, whole or not at all. `symfpt.load` reads it back.

        Parameters
        ----------
        path : str or path
            A .csv file holds the table. A .json file also holds the inputs, seed and notes.

        Examples
        --------
        >>> import symfpt
        >>> symfpt.crossing_counts(symfpt.Process("matern32"), 1, [5, 10]).save("counts.json")
        >>> symfpt.load("counts.json").t.tolist()
        [5.0, 10.0]
        """
        write_table(path, self._kind, self._file_columns(), self._document())

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the result's table as a `pandas.DataFrame`.

        Returns
        -------
        pandas.DataFrame
            A column for each quantity, and a row for each time or level.

        Examples
        --------
        >>> import symfpt
        >>> result = symfpt.first_passage(symfpt.Process("brownian"), 1, [1, 10])
        >>> result.to_dataframe()["cdf"].round(3).tolist()
        [0.317, 0.752]
        """
        import pandas as pd

        return pd.DataFrame(dict(self._columns()))

    def __str__(self) -> str:
        return format_table(self._columns())

    def _repr_html_(self) -> str:
        return html_table(self._columns(), self._title(), getattr(self, "notes", ()))


def headed(result: Result) -> str:
    """Return the result's table under its title, as a command prints it."""
    return f"{result._title()}\n\n{result}"


class DrawnResult(Result):
    """A result that has a plot too."""

    @abstractmethod
    def _chart(self) -> Chart: ...

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the result, with its error shaded.

        Parameters
        ----------
        path : str or path, optional
            A .png, .svg or .pdf file to write.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import symfpt
        >>> result = symfpt.first_passage(symfpt.Process("brownian"), 1, [1, 10])
        >>> figure = result.plot("passage.png")
        """
        figure = draw(self._chart())
        if path is not None:
            save_figure(figure, path)
        return figure


class RowResult(DrawnResult):
    """A dataclass of single values, which `_row` names, and of `inputs`, `settings` and `notes`."""

    _row: ClassVar[tuple[str, ...]]

    @classmethod
    def _restored(
        cls, content: Mapping[str, Any], readers: Mapping[str, Callable[[Any], Any]]
    ) -> Self:
        """Rebuild it from a file's content. A value is a number, unless it has one of `readers`."""
        about, row = content, content
        if "format" not in content:
            about, row = UNRECORDED, {name: cell for name, (cell,) in content.items()}
        values = {name: readers.get(name, _number)(row[name]) for name in cls._row}
        values |= {name: dict(about[name]) for name in ("inputs", "settings")}
        return cls(**values | {"notes": tuple(about["notes"])})

    def _columns(self) -> Columns:
        return {name: [getattr(self, name)] for name in self._row}

    def _document(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("inputs", "settings", "notes", *self._row)}

    def __str__(self) -> str:
        def shown(name: str, value: Any) -> str:
            digits = 2 if name.endswith("error") else 8
            return f"{value:.{digits}g}" if isinstance(value, float) else str(value)

        width = max(map(len, self._row))
        return "\n".join(f"{n:{width}}  {shown(n, getattr(self, n))}" for n in self._row)


def _number(cell: Any) -> float:
    return float(numbers([cell])[0])
