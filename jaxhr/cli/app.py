"""Parse the command line, run a subcommand, and turn errors into exit codes."""

import argparse
import sys
from collections.abc import Sequence

from . import demo, fit
from .console import remark


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="jaxhr", description="Hüsler-Reiss tail dependence.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (fit, demo):
        command.register(commands)
    args = parser.parse_args(argv)
    try:
        args.run(args)
    except (ValueError, TypeError, OSError) as error:
        remark("error", str(error))
        return 1
    sys.stdout.flush()
    return 0
