import os
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxhr.storage.archive import Format, Schema, reading_archive, write_archive
from jaxhr.storage.files import atomic_write


def test_an_archive_keeps_its_facts_and_arrays(tmp_path):
    write_archive(tmp_path / "file", "thing", 2, {"name": "Würm"}, {"x": np.arange(3)})
    with reading_archive(tmp_path / "file", "thing", {"thing": 3}) as (header, arrays):
        assert (header["name"], header["version"]) == ("Würm", 2)
        assert_array_equal(arrays["x"], [0, 1, 2])


def test_a_missing_entry_is_damage(tmp_path):
    write_archive(path := tmp_path / "file", "thing", 1, {}, {})
    with (
        pytest.raises(ValueError, match="damaged"),
        reading_archive(path, "thing", {"thing": 1}) as content,
    ):
        content[1]["x"]


class Span(NamedTuple):
    low: float
    high: float


class Survey(NamedTuple):
    names: tuple[str, ...]
    distances: np.ndarray
    span: Span | None = None


SURVEY = Format(
    Survey,
    kind="survey",
    newest=2,
    facts=("names",),
    arrays=("distances as gaps",),
    parts={"span": Schema(Span, arrays=("low", "high"), prefix="span_", optional=True)},
    convert={"names": tuple},
    shapes={"names": "d", "gaps": "d d"},
    is_sound=lambda survey: (survey.distances >= 0).all(),
)


def saved_and_read(survey, path):
    SURVEY.save(path, survey)
    with reading_archive(path, "survey", {SURVEY.kind: SURVEY.newest}) as (header, arrays):
        return SURVEY.read(header, arrays), set(arrays)


@pytest.mark.parametrize(
    ("span", "entries"), [(None, {"gaps"}), (Span(1, 2), {"gaps", "span_low", "span_high"})]
)
def test_a_format_gives_both_directions_under_the_names_that_it_states(span, entries, tmp_path):
    survey, found = saved_and_read(Survey(("a", "b"), np.eye(2), span), tmp_path / "file")
    assert (survey.names, survey.span, found) == (("a", "b"), span, entries)
    assert_array_equal(survey.distances, np.eye(2))


@pytest.mark.parametrize("distances", [np.eye(3), np.ones((2, 3)), np.ones(2), -np.eye(2)])
def test_entries_that_break_their_format_are_damage(distances, tmp_path):
    with pytest.raises(ValueError, match="damaged"):
        saved_and_read(Survey(("a", "b"), distances), tmp_path / "file")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "file").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["file"]
