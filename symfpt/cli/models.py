"""`symfpt models`: the built-in models."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Any of them can stand where a command takes a PROCESS."


def run(args: argparse.Namespace) -> int:
    import textwrap

    from symfpt.processes.models import MODELS

    for name, model in MODELS.items():
        formula = textwrap.fill(
            f"C = {model.covariance}", 100, initial_indent="  ", subsequent_indent=" " * 6
        )
        print(f"{name}: {model.summary}\n{formula}\n  parameters: {model.parameter_rules}\n")
    return 0
