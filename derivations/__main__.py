"""Prove every derivation and write its page: python -m derivations."""

import argparse
import importlib

from derivations import PROOFS


def main() -> None:
    argparse.ArgumentParser(prog="python -m derivations", description=__doc__).parse_args()
    for name in PROOFS:
        importlib.import_module(f"derivations.{name}").prove().write()


if __name__ == "__main__":
    main()
