"""What the subcommands share."""

import argparse
import contextlib
import gzip
import re
import sys
from typing import TypeAlias

from ..reports.text import printable
from ..storage.files import atomic_write, ending_of

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

CSV_ENDINGS = (".csv", ".csv.gz", ".txt", ".txt.gz", ".gz")
_COMPRESSION = 6  # gzip's own default
_KEYWORD = re.compile(
    r"\b(columns|exclude|na_values|delimiter|decimal|encoding|header|skip_rows|sheet|missing|method"
    r"|correction|day_first|timezone|per_year|window|threshold|bounds|months|duration|total"
    r"|covariate|effect|scenario|sites|site_covariates|passing|batch_size|law|short_range|units"
    r"|resamples)"
    r"=(True|False|'[\w/+:-]+'(?=\W|$)|(?=\S)|)"
)


def _as_flag(match: re.Match[str]) -> str:
    name, value = match[1].replace("_", "-"), match[2].strip("'")
    if value in ("True", "False"):
        return f"--{'no-' * (value == 'False')}{name}"
    following = match.string[match.end() : match.end() + 1]
    return f"--{name} {value}" if value else f"--{name}{'=' * (following not in ' ;.,')}"


def for_the_shell(message: str) -> str:
    """The library's advice, with its keyword arguments spelled as flags."""
    return _KEYWORD.sub(_as_flag, message)


def tell(kind: str, message: str) -> None:
    print(f"jaxhr: {kind}: {printable(for_the_shell(message))}", file=sys.stderr)


def subcommand(
    commands: Commands, name: str, purpose: str, examples: str
) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=f"examples:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def needs(args: argparse.Namespace, needed: str, *others: str) -> None:
    """Refuse any of the other options without the one that they need."""
    given = [name for name in others if getattr(args, name) is not None]
    if given and getattr(args, needed) is None:
        raise ValueError(f"--{given[0]} needs --{needed}".replace("_", "-"))


def write(text: str, path: str | None) -> None:
    """Write to a file, compressed if its name ends in .gz, or without one to standard output."""
    if path in (None, "-"):
        sys.stdout.write(text)
        return
    packed = ending_of(str(path)).endswith(".gz")
    content = gzip.compress(text.encode(), _COMPRESSION, mtime=0) if packed else text.encode()
    with atomic_write(str(path)) as file:
        file.write(content)


def double_precision(backend: str) -> contextlib.AbstractContextManager[object]:
    """Make JAX compute in float64, as NumPy does, so that both print the same digits."""
    if backend != "jax":
        return contextlib.nullcontext()
    import jax

    return jax.enable_x64(True)
