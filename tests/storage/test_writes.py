"""However a write ends, the old file is whole and nothing is left behind."""

import errno
import gzip
import io
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import jaxhr
from jaxhr.cli import main
from jaxhr.storage.drafts import Draft
from jaxhr.storage.files import atomic_write
from tests import networks
from tests.helpers import run_python

posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals and limits on files")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    sites, path = networks.places(5), tmp_path_factory.mktemp("model") / "model.npz"
    jaxhr.fit_risk(networks.record(sites, 1000), sites=sites, per_year=100, window=1).save(path)
    return str(path)


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "old.nc").write_bytes(b"old")
    yield path
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["old.nc"]


@posix
def test_a_disk_that_fills_at_any_point_gives_one_line(saved, old):
    code = f"""
import resource, sys
from jaxhr.cli import main
sys.stderr, most = sys.stdout, resource.getrlimit(resource.RLIMIT_FSIZE)[1]
limits = {{"--map": [0, 3000], "--save": [900], "--events": [0, 5000, 4e4, 2e5, 2e6]}}
for flag, sizes in limits.items():
    for size in sizes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), most))
        assert main(["risk", {saved!r}, "--resamples=0", "--periods=2", flag, {str(old)!r}]) == 1
"""
    lines = run_python(code, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}).splitlines()
    errors = [line for line in lines if not line.startswith("jaxhr: note: ")]
    assert errors == [f"jaxhr: error: {old}: {os.strerror(errno.EFBIG)}"] * 8


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_during_an_export_gives_one_line(saved, old, name):
    code = """
import signal, sys
from jaxhr.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # which a job in the background lacks
sys.exit(main())
"""
    options = ["--resamples=0", "--periods=2", "--years=100000", "--events", str(old)]
    command = [sys.executable, "-c", code, "risk", saved, *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and len(os.listdir(old.parent)) < 2:
            time.sleep(0.01)
        process.send_signal(number := getattr(signal, name))
        lines = process.communicate()[1].splitlines()
    assert process.returncode == 128 + number
    errors = [line for line in lines if not line.startswith("jaxhr: note: ")]
    assert errors == [f"jaxhr: error: stopped by {name}; no file was left half written"]


@posix
def test_a_program_without_a_handler_cleans_up_and_then_dies_of_the_signal(old):
    code = f"""
import signal
from jaxhr.storage.files import atomic_write
with atomic_write({str(old)!r}) as file:
    file.write(b"new")
    signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGTERM


def test_a_handler_of_the_callers_runs_and_is_put_back(tmp_path):
    seen = []
    earlier = signal.signal(signal.SIGTERM, handler := lambda number, _: seen.append(number))
    try:
        with atomic_write(tmp_path / "file") as file:
            signal.raise_signal(signal.SIGTERM)
            file.write(b"new")
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, earlier)
    assert seen == [signal.SIGTERM] and (tmp_path / "file").read_bytes() == b"new"


def test_another_thread_can_write(saved, tmp_path):
    (thread := threading.Thread(target=jaxhr.load(saved).save, args=[tmp_path / "new"])).start()
    thread.join()
    assert jaxhr.load(tmp_path / "new").n == 1000


def test_a_draft_reads_back_what_the_disk_refused():
    class Small(io.BytesIO):
        def write(self, data):
            if self.tell() >= 100:
                raise OSError(errno.ENOSPC, "full")
            return super().write(data[: 100 - self.tell()])

    rng, draft, plain = np.random.default_rng(0), Draft(Small(), int), io.BytesIO()
    for _ in range(50):
        start, data, first, size = rng.integers(200), rng.bytes(30), *rng.integers(200, size=2)
        for file in (draft, plain):
            file.seek(start)
            file.write(data)
            file.seek(first)
        assert draft.read(size) == plain.read(size)
    with pytest.raises(OSError, match="full"):
        draft.check()


def test_a_name_that_ends_in_gz_is_compressed(saved, tmp_path):
    options = ["risk", saved, "--resamples=0", "--periods=2", "--years=2"]
    for ending in (".csv", ".csv.gz"):
        files = ["--events", f"{tmp_path}/events{ending}", "-o", f"{tmp_path}/answers{ending}"]
        assert main(options + files) == 0
    for name in ("events", "answers"):
        plain, packed = (tmp_path / f"{name}{ending}" for ending in (".csv", ".csv.gz"))
        assert gzip.decompress(packed.read_bytes()) == plain.read_bytes()
    assert len(pd.read_csv(tmp_path / "events.csv.gz")) > 100


@pytest.mark.parametrize(
    "output",
    [
        "--events=e.xlsx",
        "--events=e.nc.gz",
        "--events=e.parquet",
        "--map=m.nc.gz",
        "--report=r.pdf",
    ],
)
def test_a_name_that_promises_another_format_is_refused(
    saved, tmp_path, monkeypatch, capsys, output
):
    monkeypatch.chdir(tmp_path)
    assert main(["risk", saved, output]) == 1
    assert "would hold" in capsys.readouterr().err and not os.listdir(tmp_path)
