"""Parse the command line, run a subcommand, and turn errors into exit codes."""

import argparse
import errno
import io
import os
import signal
import sys
from collections.abc import Sequence

from .._version import __version__
from ..storage import signals
from . import fits, risk, simulate
from .console import tell

_EPILOG = """examples:
  jaxhr demo
  jaxhr fit flows.csv --report flows.html
  jaxhr risk flows.csv --report risk.html
  jaxhr graph flows.csv --plot graph.png
  jaxhr simulate -d 5 -n 2000 | jaxhr fit -

exit codes: 0 done, 1 the data or a setting was refused, 2 the command line was wrong"""


def _stop(number: int) -> None:
    raise KeyboardInterrupt(number)


def _drop_output() -> None:
    """Send standard output nowhere, or Python would complain again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="jaxhr",
        description="Find out which variables are extreme together, with a Hüsler-Reiss model.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jaxhr {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    fits.register_fit(commands)
    fits.register_graph(commands)
    risk.register(commands)
    simulate.register(commands)
    fits.register_demo(commands)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    args = parser.parse_args(argv)
    args.words = list(sys.argv[1:] if argv is None else argv)
    try:
        with signals.handled(signals.ENDINGS, _stop):
            args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has gone
        _drop_output()
        return 141
    except KeyboardInterrupt as stop:
        number = signal.Signals(stop.args[0] if stop.args else signal.SIGINT)
        tell("error", f"stopped by {number.name}; no file was left half written")
        return 128 + number
    except OSError as error:
        if error.errno == errno.ENOSPC and not error.filename:
            _drop_output()
        tell("error", f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        tell("error", str(error) or "out of memory; use a smaller table")
        return 1
    return 0
