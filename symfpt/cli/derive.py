"""`symfpt derive`: the derivation as a document."""

import argparse

from symfpt.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_process_arguments(parser, transform=False)
    parser.add_argument(
        "--format", choices=("text", "markdown", "latex"), default="text", help="(default: text)"
    )
    parser.epilog = "Parameters need no values, and stay symbolic. The LaTeX is for pdflatex."


def run(args: argparse.Namespace) -> int:
    from symfpt.kernels.derivation import derive

    print(derive(options.template_from(args)).render(args.format, standalone=True), end="")
    return 0
