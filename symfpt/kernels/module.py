"""A generated file, opened for checking."""

import ast
import inspect
import runpy
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from symfpt.errors import SymfptError
from symfpt.formula.values import exact_value, is_number
from symfpt.kernels.check import Kernel
from symfpt.kernels.standalone import ARGUMENTS, FORMAT_VERSION
from symfpt.processes.curves import check_parameters, exact_parameters
from symfpt.processes.process import Process


class DamagedModule(Exception):
    """The file is a generated one, but it does not run."""


def open_module(path: Path, values: Mapping[str, Fraction]) -> tuple[Process, Kernel]:
    """Return the process that a generated file describes, and the file's own n1 and n2."""
    record = _record(path)
    try:
        module = runpy.run_path(str(path))
        signature = inspect.signature(module["n1"]).parameters
    except Exception as error:
        raise DamagedModule(f"{path} does not load: {error!r}") from error
    arguments = {name: spec.default for name, spec in signature.items() if name not in ARGUMENTS}
    defaults = {name: x for name, x in arguments.items() if x is not inspect.Parameter.empty}
    known = exact_parameters(defaults) | dict(values)
    check_parameters(str(path), [name.removesuffix("_") for name in arguments], known)
    keywords = {name: known[name.removesuffix("_")] for name in arguments}
    start = {name: known.pop(parameter) for name, parameter in record["start"].items()}
    process = Process(record["model"] or record["covariance"], record["mean"], **known)

    def kernel(barrier: str, times: Sequence[float]) -> Any:
        if not is_number(barrier):
            raise SymfptError("A generated file is checked at a fixed barrier. Give a number.")
        level = exact_value("The barrier", barrier)
        try:
            return module[f"n{len(times)}"](*times, level, **keywords)
        except Exception as error:
            raise DamagedModule(f"{path} fails at t = {times}: {error!r}") from error

    return process.given(**start) if start else process, kernel


def _record(path: Path) -> dict[str, Any]:
    """Read the file's description of itself, before any of the file is run."""
    try:
        tree = ast.parse(path.read_bytes())
    except OSError as error:
        raise SymfptError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    except (SyntaxError, ValueError) as error:
        raise SymfptError(f"{path} is not valid Python ({error}). Generate it again.") from None
    record = None
    for node in tree.body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "_PROCESS":
            try:
                record = ast.literal_eval(node.value)
            except ValueError:
                break
    needed = {"format_version", "model", "covariance", "mean", "start"}
    if not (isinstance(record, dict) and needed <= set(record)):
        raise SymfptError(f"{path} was not written by `symfpt generate`, so it was not run.")
    if record["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise SymfptError(f"{path} has a newer format than this symfpt reads. Upgrade symfpt.")
    return record
