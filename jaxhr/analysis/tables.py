"""Read a table of observations from a file."""

import os
from typing import Any


def read_table(path: str | os.PathLike[str]) -> Any:
    """A CSV file as a pandas table of its variables.

    Columns named year or date are left out, and `table.attrs["notes"]` says so.
    """
    import pandas

    table = pandas.read_csv(path)
    labels = [name for name in table.columns if name.strip().lower() in ("year", "date")]
    table = table.drop(columns=labels)
    table.attrs["notes"] = [f"left out column {name!r}: it labels the rows" for name in labels]
    return table
