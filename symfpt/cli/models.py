"""`symfpt models`: the built-in models."""

import argparse
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from symfpt.processes.description import Description


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Any of them can stand where a command takes a PROCESS."


def run(args: argparse.Namespace) -> int:
    import textwrap

    from symfpt.processes.description import CovarianceFormula
    from symfpt.processes.models import MODELS

    for name, model in MODELS.items():
        text = f"C = {model.text}" if isinstance(model, CovarianceFormula) else model.text
        formula = textwrap.fill(text, 100, initial_indent="  ", subsequent_indent=" " * 6)
        print(f"{name}: {model.summary}\n{formula}\n  parameters: {_parameter_rules(model)}\n")
    return 0


def _parameter_rules(model: "Description") -> str:
    rules = [
        (f"{low} < {name} < {high}" if high < math.inf else f"{name} > {low}")
        + (f" (default {model.defaults[name]})" if name in model.defaults else "")
        for name, (low, high) in model.domains.items()
    ]
    return ", ".join(rules) or "none"
