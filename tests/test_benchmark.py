"""The benchmark runs, and its contenders agree. Nothing here depends on how long they take."""

import gc
import shutil
import sys

import numpy as np
import pytest

import jaxhr
from experiments import benchmark, fields, jobs, reading, scale, timing
from tests.helpers import ROOT


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(timing, "_least", lambda call: (call(), 1.0))
    monkeypatch.setattr(timing, "peer_version", lambda: None)
    monkeypatch.setattr(benchmark, "SIZES", [(2000, 6, 200)])
    monkeypatch.setattr(benchmark, "EMPIRICAL_SIZES", [(2000, 6, 200)])
    monkeypatch.setattr(benchmark, "DBLQUAD_VALUES", 1)
    monkeypatch.setattr(benchmark, "DENSITY_SIZES", [4])
    monkeypatch.setattr(benchmark, "LIKELIHOOD_SIZES", [(300, 3, 30)])
    monkeypatch.setattr(benchmark, "SITES", [20])
    gc.freeze()  # or each collection before a measurement searches all that earlier tests traced
    yield
    gc.unfreeze()


@pytest.mark.parametrize(
    ("part", "line"),
    [
        ("numpy_path", "np.argsort"),
        ("jax_path", "M1, jit, float64"),
        ("empirical", "graphicalExtremes   skipped"),
        ("variance", "dblquad"),
        ("likelihoods", "direct"),
        ("neighbours", "the default"),
    ],
)
@pytest.mark.slow
def test_the_contenders_agree(part, line, capsys):
    benchmark.main(["--only", part])
    assert line in capsys.readouterr().out


def test_a_wrong_answer_gets_no_time(monkeypatch, capsys):
    right = jaxhr.clipped_variogram
    monkeypatch.setattr(jaxhr, "clipped_variogram", lambda x, k: right(x, k) * 1.000001)
    with pytest.raises(AssertionError):
        benchmark.main(["--only", "numpy_path"])
    assert "warm" not in capsys.readouterr().out


def test_event_fields_with_wrong_margins_are_noticed():
    values = np.random.default_rng(0).exponential(size=(20_000, 20))
    fields.assert_follows(values[(values > 4).any(axis=1)], 20_000, 4, np.exp(-4))
    with pytest.raises(AssertionError):
        fields.assert_follows(1.05 * values, 20_000, 4, np.exp(-4))


@pytest.mark.slow
def test_a_wrong_sampler_is_noticed():
    rng = np.random.default_rng(0)
    gamma = jaxhr.random_variogram(rng, 100)
    right = jaxhr.sample_max_stable(rng, gamma, 1000)
    benchmark.assert_follows(right, gamma)
    for wrong in (jaxhr.sample_max_stable(rng, 0.8 * gamma, 1000), right[:, ::-1]):
        with pytest.raises(AssertionError):
            benchmark.assert_follows(wrong, gamma)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.slow
def test_the_yardstick_needs_its_input_and_output_and_little_else():
    _, memory = timing.in_new_process(scale.measure, "np.argsort", False, 20_000, 400, 20)
    assert 0.9 < memory < 1.2


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("name", ["M1", "empirical"])
@pytest.mark.slow
def test_the_scale_runs_check_their_answers(name, monkeypatch):
    right = scale.WORK[name]
    scale.measure(name, False, 2000, 6, 100)
    monkeypatch.setitem(scale.WORK, name, lambda x, k: right(x, k + 1))
    with pytest.raises(AssertionError):
        scale.measure(name, False, 2000, 6, 100)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("layout", reading.TOLD)
@pytest.mark.slow
def test_the_readers_are_checked_against_the_record(layout, tmp_path):
    reading.write(path := tmp_path / "flows.csv", layout, 200)
    for told in (False, True):
        reading.measure(path, layout, 200, told)
    path.write_text(path.read_text()[:-2] + "01\n")
    with pytest.raises(AssertionError):
        reading.measure(path, layout, 200, False)


@pytest.mark.slow
def test_another_checkout_is_timed_only_if_its_estimates_agree(
    data_dir, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(benchmark, "FRESH_RUNS", 1)
    monkeypatch.setitem(jobs.PARTS, "danube", list(jobs.PARTS["danube"])[:1])
    shutil.copytree(ROOT / "jaxhr", tmp_path / "jaxhr", ignore=shutil.ignore_patterns("*.pyc"))
    arguments = ["--only", "danube", "--earlier", str(tmp_path)]
    benchmark.main(arguments)
    assert "earlier" in capsys.readouterr().out
    moments = tmp_path / "jaxhr" / "theory" / "moments.py"
    moments.write_text(moments.read_text() + "\nDEFAULT_C += 1e-6\n")
    with pytest.raises(AssertionError):
        benchmark.main(arguments)
    assert "warm" not in capsys.readouterr().out
