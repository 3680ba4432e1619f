import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxhr.storage.archive import reading_archive, write_archive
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


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "file").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["file"]
