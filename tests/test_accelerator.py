"""The command that checks a device runs, covers every path, and notices a wrong answer."""

import inspect
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxhr
from experiments.accelerator import __main__ as accelerator, checks, headline, paths
from tests.backend.test_sharding import ON_THE_HOST
from tests.helpers import ROOT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "line"), [("checks", "% same |"), ("times", "Gaussian events at 25 places")]
)
def test_the_small_form_passes(part, line):
    """A second CPU device stands beside the first, as the CPU would beside a GPU."""
    command = [sys.executable, "-m", "experiments.accelerator", "--small", "--only", part]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert line in done.stdout


def test_every_array_function_is_checked():
    source = inspect.getsource(paths)
    functions = [name for name in jaxhr.__all__ if inspect.isfunction(getattr(jaxhr, name))]
    lacking = {f for f in functions if f"jaxhr.{f}" not in source and not f.startswith("plot_")}
    assert lacking <= {*ON_THE_HOST.split(), "brown_resnick_model"}


def off_on_jax(x):
    return x * (1.02 if isinstance(x, jax.Array) else 1)


def shifted_on_jax(key):
    if isinstance(key, np.random.Generator):
        return key.normal(size=(4000, 2))
    return jax.random.normal(key, (4000, 2)) + 0.2


def test_wrong_answers_are_named_and_get_no_time(monkeypatch, capsys):
    ones = (np.ones(3),)
    wrong = {
        "right": paths.Path(lambda x: [x], ones),
        "value": paths.Path(lambda x: [x, off_on_jax(x)], ones),
        "NaN": paths.Path(lambda x: [x, x * np.nan], ones, reference=lambda x: [x, x]),
        "law": paths.Sampler(shifted_on_jax),
    }
    monkeypatch.setattr(paths, "all_paths", lambda small: wrong)
    jobs = [("job", headline.Job(off_on_jax, ones))]
    monkeypatch.setattr(headline, "all_jobs", lambda small: jobs)
    with pytest.raises(SystemExit, match="Wrong on this device: value; NaN; law; job$"):
        accelerator.main([])
    assert "| job | **wrong** |  |" in capsys.readouterr().out


def test_other_draws_of_the_right_law_are_noticed(monkeypatch):
    def draw(key):
        if isinstance(key, np.random.Generator):
            return key.normal(size=(4000, 2))
        return jax.random.normal(key, (4000, 2)) * (-1 if jax.default_device.value else 1)

    monkeypatch.setattr(checks, "other_cpu", lambda: jax.devices("cpu")[0])
    [(_, verdicts)] = checks.check_all({"signs": paths.Sampler(draw)}, 1)
    assert not any(verdict.passed for verdict in verdicts)
