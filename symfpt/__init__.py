"""First-passage times of random processes with memory, from a covariance formula."""

import importlib

TYPE_CHECKING = False  # Importing `typing` for this would slow the command's start.

if TYPE_CHECKING:
    from symfpt.codegen.standalone import generate
    from symfpt.counting import CrossingCounts, crossing_counts
    from symfpt.errors import BreakdownError, SymfptError, SymfptWarning
    from symfpt.evaluators.model import Rates
    from symfpt.passage import first_passage
    from symfpt.paths import sample_paths
    from symfpt.process import Process
    from symfpt.rates import CrossingRates, crossing_rates
    from symfpt.records.measure import measured_crossings
    from symfpt.records.reading import read_record
    from symfpt.result import FirstPassage
    from symfpt.sweeps import sweep
    from symfpt.symbolic.derivation import Derivation, derive

__version__ = "0.1.0"

# Each name is imported on first use, so that nobody waits for a library they do not need.
_HOMES = {
    "BreakdownError": "errors",
    "CrossingCounts": "counting",
    "CrossingRates": "rates",
    "Derivation": "symbolic.derivation",
    "FirstPassage": "result",
    "Process": "process",
    "Rates": "evaluators.model",
    "SymfptError": "errors",
    "SymfptWarning": "errors",
    "crossing_counts": "counting",
    "crossing_rates": "rates",
    "derive": "symbolic.derivation",
    "first_passage": "passage",
    "generate": "codegen.standalone",
    "measured_crossings": "records.measure",
    "read_record": "records.reading",
    "sample_paths": "paths",
    "sweep": "sweeps",
}

__all__ = [
    "BreakdownError",
    "CrossingCounts",
    "CrossingRates",
    "Derivation",
    "FirstPassage",
    "Process",
    "Rates",
    "SymfptError",
    "SymfptWarning",
    "crossing_counts",
    "crossing_rates",
    "derive",
    "first_passage",
    "generate",
    "measured_crossings",
    "read_record",
    "sample_paths",
    "sweep",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'symfpt' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"symfpt.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
