"""What every result offers: a table, files, a DataFrame and a plot."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from symfpt.output.charts import Chart, draw
from symfpt.output.figures import save_figure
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
        """
        write_table(path, self._kind, self._file_columns(), self._document())

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the result's table as a `pandas.DataFrame`."""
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
        """
        figure = draw(self._chart())
        if path is not None:
            save_figure(figure, path)
        return figure
