"""What a user says of a covariance: a formula or model, a spectrum, an equation, or numbers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from symfpt.processes.curves import Parameters
from symfpt.processes.process_law import ProcessLaw
from symfpt.symbolic.recipe import Recipe


@dataclass(frozen=True, eq=False, kw_only=True)
class Description(ABC):
    """One way to describe a process, without the values of its parameters. It can be pickled.

    It yields a `recipe` for the formula route, or else a numeric `law`. A `Definition` adds the
    user's mean, the start, readings and transforms to either.

    Attributes
    ----------
    model, summary
        The name of a built-in model, and one line about it.
    domains, defaults
        A model's open interval for each parameter, and the values that may be left out.
    """

    model: str = ""
    summary: str = ""
    domains: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    defaults: Mapping[str, float] = field(default_factory=dict)

    @property
    @abstractmethod
    def text(self) -> str:
        """The description in one line, for titles, result files and the list of models."""

    @property
    @abstractmethod
    def call(self) -> tuple[str, ...]:
        """The constructor, such as ``Process.from_matrix``, and its leading arguments as code."""

    def recipe(self, values: Parameters) -> Recipe | None:
        """Return the covariance and any mean of its own as formulas, if there is a closed form.

        For `derive` and `generate`, some parameters may be missing from `values`.
        """
        return None

    def law(self, values: Parameters) -> ProcessLaw:
        """Return the numeric law, with any mean of its own. It is used where `recipe` is None."""
        raise NotImplementedError("A description without a recipe must define its law.")

    def accepts(self, recipe: Recipe) -> bool:
        """Tell whether to use a recipe, now that the start and the mean are in it."""
        return True

    def why_no_recipe(self, values: Parameters) -> str:
        """Return the reason, as a clause."""
        return "its covariance is known only as numbers"

    def parameters(self, values: Parameters) -> Collection[str]:
        """Return the names that need values, beside any that the recipe uses."""
        return ()

    def check(self, values: Parameters) -> None:  # noqa: B027
        """Refuse values for which there is no such process."""

    def end(self, values: Parameters) -> float:
        """Return the last time at which the process is defined."""
        return float("inf")

    def details(self) -> dict[str, Any]:
        """Return what a result file holds beside `text`, as JSON values."""
        return {}


@dataclass(frozen=True, eq=False)
class CovarianceFormula(Description):
    """A covariance in t and s or in tau.

    Attributes
    ----------
    velocity_variance
        A fit that stands in for the infinite one of a rough process.
    last_time
        The parameter, if any, that is the time at which the process ends.
    """

    covariance: str
    velocity_variance: str = ""
    last_time: str = ""

    @property
    def text(self) -> str:
        return self.covariance

    @property
    def call(self) -> tuple[str, ...]:
        return "Process", repr(self.covariance)

    def recipe(self, values: Parameters) -> Recipe:
        return Recipe(self.covariance, velocity_variance=self.velocity_variance)

    def end(self, values: Parameters) -> float:
        return float(values[self.last_time]) if self.last_time else super().end(values)
