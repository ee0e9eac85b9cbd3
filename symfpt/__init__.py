"""First-passage times of random processes with memory, from a covariance formula."""

import importlib

from symfpt.version import __version__ as __version__

TYPE_CHECKING = False  # Importing `typing` for this would slow the command's start.

if TYPE_CHECKING:
    from symfpt.errors import BreakdownError, SymfptError, SymfptWarning
    from symfpt.kernels.derivation import Derivation, derive
    from symfpt.kernels.standalone import generate
    from symfpt.loading import load
    from symfpt.processes.process import Process
    from symfpt.questions.counts import CrossingCounts, crossing_counts
    from symfpt.questions.maximum import maximum
    from symfpt.questions.maximum_result import Maximum
    from symfpt.questions.moments import PassageMoments, passage_moments
    from symfpt.questions.passage import first_passage
    from symfpt.questions.passage_result import FirstPassage
    from symfpt.questions.paths import sample_paths
    from symfpt.questions.persistence import Persistence, persistence
    from symfpt.questions.rates import CrossingRates, crossing_rates
    from symfpt.questions.sweeps import sweep
    from symfpt.rates.own import Rates
    from symfpt.records.measure import measured_crossings
    from symfpt.records.reading import read_record
    from symfpt.records.result import MeasuredCrossings

# Each name is imported on first use, so that nobody waits for a library they do not need.
_HOMES = {
    "BreakdownError": "errors",
    "CrossingCounts": "questions.counts",
    "CrossingRates": "questions.rates",
    "Derivation": "kernels.derivation",
    "FirstPassage": "questions.passage_result",
    "Maximum": "questions.maximum_result",
    "MeasuredCrossings": "records.result",
    "PassageMoments": "questions.moments",
    "Persistence": "questions.persistence",
    "Process": "processes.process",
    "Rates": "rates.own",
    "SymfptError": "errors",
    "SymfptWarning": "errors",
    "crossing_counts": "questions.counts",
    "crossing_rates": "questions.rates",
    "derive": "kernels.derivation",
    "first_passage": "questions.passage",
    "generate": "kernels.standalone",
    "load": "loading",
    "maximum": "questions.maximum",
    "measured_crossings": "records.measure",
    "passage_moments": "questions.moments",
    "persistence": "questions.persistence",
    "read_record": "records.reading",
    "sample_paths": "questions.paths",
    "sweep": "questions.sweeps",
}

__all__ = [
    "BreakdownError",
    "CrossingCounts",
    "CrossingRates",
    "Derivation",
    "FirstPassage",
    "Maximum",
    "MeasuredCrossings",
    "PassageMoments",
    "Persistence",
    "Process",
    "Rates",
    "SymfptError",
    "SymfptWarning",
    "crossing_counts",
    "crossing_rates",
    "derive",
    "first_passage",
    "generate",
    "load",
    "maximum",
    "measured_crossings",
    "passage_moments",
    "persistence",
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
