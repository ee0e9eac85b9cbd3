"""`symfpt check`: the kernels against high precision."""

import argparse

from symfpt.cli import options
from symfpt.errors import SymfptError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_process_arguments(parser, transform=False)
    add = parser.add_argument
    add("--barrier", default="1", metavar="B", help="a number or a formula in t (default: 1)")
    add("--t-max", type=options.number, metavar="T", help="check no later time than this")
    parser.epilog = (
        "PROCESS may be a generated FILE.py, which is then run. Exits 1 past the budget."
    )


def run(args: argparse.Namespace) -> int:
    from pathlib import Path

    from symfpt.kernels.check import KERNEL_BUDGETS, QUADRATURE_BUDGET, check
    from symfpt.kernels.module import DamagedModule, open_module
    from symfpt.output.tables import format_table

    try:
        if args.process.lower().endswith(".py"):
            if args.mean != "0" or args.x0 or args.v0:
                raise SymfptError(
                    "A generated file has its own mean and start. Give only -p values."
                )
            process, kernel = open_module(Path(args.process), options.single_values(args))
        else:
            process, kernel = options.process_from(args), None
        regimes = check(process, args.barrier, t_max=args.t_max, kernel=kernel)
    except DamagedModule as damage:
        print(f"FAILED: {damage}")
        return 1
    columns: dict[str, list[object]] = {
        "rate": [regime.rate for regime in regimes],
        "regime": [regime.name for regime in regimes],
        "points": [regime.points for regime in regimes],
        "kernel vs mpmath": [float(f"{regime.kernel_error:.1e}") for regime in regimes],
        "mpmath vs quadrature": [float(f"{regime.quadrature_error:.1e}") for regime in regimes],
        "verdict": ["ok" if regime.passed else "FAILED" for regime in regimes],
    }
    passed = all(regime.passed for regime in regimes)
    print(f"Worst relative errors for {process!r}\n\n{format_table(columns)}\n")
    print(
        f"{'Passed' if passed else 'FAILED'}. The budgets are {KERNEL_BUDGETS['n1']:g} for n1, "
        f"{KERNEL_BUDGETS['n2']:g} for n2 and {QUADRATURE_BUDGET:g} for the quadrature."
    )
    return 0 if passed else 1
