import functools
import json
import os
import shutil
import socket
import subprocess
import sys
import time

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from jaxhr.storage import files
from jaxhr.studies.program import Program, jitted
from tests.backend.test_rules import assert_lowers_for_accelerators
from tests.helpers import GAMMA, ROOT, run_python
from tests.studies.small import KEY, estimate

# The compiler that users get, whose programs run faster, and their allocator.
USUAL = os.environ | {"XLA_FLAGS": "", "GLIBC_TUNABLES": ""}


def toy(key):
    x = jax.random.normal(key, (3,))
    return {"x": x, "positive": (x > 0).sum()}


def assert_same(one, other):
    jax.tree.map(assert_array_equal, one, other)


def test_replication_r_is_the_function_of_the_folded_key():
    chex.clear_trace_counter()
    results = jaxhr.monte_carlo(KEY, chex.assert_max_traces(toy, n=1), 10, batch_size=3)
    assert isinstance(results["x"], jax.Array)
    assert_same(jax.tree.map(lambda leaf: leaf[9], results), toy(jax.random.fold_in(KEY, 9)))


def test_one_compilation(caplog):
    jitted.cache_clear()
    with jax.log_compiles():
        jaxhr.monte_carlo(KEY, toy, 10, batch_size=3)
    assert caplog.text.count("Compiling jit(share)") == 1


@pytest.mark.slow
@pytest.mark.cpu
def test_results_do_not_depend_on_the_batch_size():
    whole = jaxhr.monte_carlo(KEY, estimate, 11)
    assert_same(jaxhr.monte_carlo(KEY, estimate, 11, batch_size=4), whole)
    assert_allclose(jaxhr.monte_carlo(KEY, estimate, 5, memory=1), whole[:5], rtol=1e-5)


def test_the_memory_estimate_covers_what_the_compiler_needs():
    program = Program(lambda key: jax.random.normal(key, (500, 100)).sort(axis=0).std(), (KEY,))
    used = (
        jitted(program).lower(np.uint32(0), (KEY,)).compile().memory_analysis().temp_size_in_bytes
    )
    assert used <= program.peak < 30 * used


def test_lowers_for_accelerators():
    assert_lowers_for_accelerators(
        Program(estimate, (KEY,)).sharded(4), np.uint32(0), np.uint32(3), (KEY,)
    )


def test_gradient_of_a_study():
    def risk(scale):
        return jaxhr.monte_carlo(KEY, lambda key: scale * toy(key)["x"], 10).sum()

    assert_allclose(jax.grad(risk)(2.0), risk(1.0), rtol=1e-5)


def costly(scale, replications, **options):
    """Reverse mode keeps 4 MB or more from each replication."""

    def replicate(key):
        return jnp.sin(scale * jax.random.normal(key, (1000, 1000))).mean()

    return jaxhr.monte_carlo(KEY, replicate, replications, **options).mean()


@pytest.mark.parametrize("branch", ["cpu", "default"])
def test_a_gradient_fits_in_memory(branch, monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *a, **sides: sides[branch](*a))
    gradient = jax.jit(jax.grad(lambda scale: costly(scale, 10_000, memory=2**27)))
    assert gradient.lower(1.0).compile().memory_analysis().temp_size_in_bytes < 2**27


@pytest.mark.slow
def test_a_gradient_through_the_sampler_is_that_of_a_plain_loop():
    def replicate(scale, key):
        return jnp.log(jaxhr.sample_max_stable(key, scale * GAMMA, 4).max())

    def study(scale):
        return jaxhr.monte_carlo(KEY, functools.partial(replicate, scale), 5, batch_size=2).sum()

    slope = jax.jit(jax.grad(replicate))
    expected = sum(slope(1.0, jax.random.fold_in(KEY, r)) for r in range(5))
    assert_allclose(jax.jit(jax.grad(study))(1.0), expected, rtol=1e-4, equal_nan=False)
    with pytest.raises(TypeError, match="only a first derivative"):
        jax.eval_shape(jax.grad(jax.grad(study)), 1.0)


@pytest.mark.parametrize("branch", ["cpu", "default"])
@pytest.mark.parametrize("impl", ["threefry2x32", "rbg", "unsafe_rbg"])
@pytest.mark.slow
def test_every_kind_of_key_gives_the_same_numbers_however_it_is_run(impl, branch, monkeypatch):
    monkeypatch.setattr("jaxhr.studies.program.is_accelerator", lambda _: branch == "default")
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *a, **sides: sides[branch](*a))
    key = jax.random.key(0, impl=impl)
    expected = [jax.random.bits(jax.random.fold_in(key, r)) for r in range(7)]
    study = functools.partial(jaxhr.monte_carlo, replicate=jax.random.bits, replications=7)
    assert_array_equal(study(key), expected)
    assert_array_equal(jax.jit(lambda key: study(key, batch_size=3))(key), expected)


@pytest.mark.slow
@pytest.mark.cpu
def test_under_jit_every_device_takes_a_share():
    code = "from tests.studies import two_devices; two_devices.main()"
    assert run_python(code, cwd=ROOT, timeout=240).strip() == "done"


SHIFT = 0.0


class TestCompilingOnce:
    @pytest.mark.cpu
    def test_the_same_computation_is_not_compiled_again(self, caplog):
        def replicate(key):
            return jaxhr.gamma_to_chi(jax.nn.relu(jax.random.normal(key, (3,))) + np.arange(3.0))

        first = jaxhr.monte_carlo(KEY, replicate, 5)
        other_key = jax.random.key(1)
        with jax.log_compiles():
            again = jaxhr.monte_carlo(KEY, replicate, 5)
            jaxhr.monte_carlo(other_key, lambda key: replicate(key), 200)
        assert "Compiling jit(share)" not in caplog.text
        assert_same(again, first)

    @pytest.mark.parametrize("dtype", [np.float32, np.float64])
    def test_a_changed_closure_is_seen(self, dtype, monkeypatch):
        table, number, function = np.zeros(5000, dtype), 0.0, jnp.minimum

        def replicate(key):
            zero = 0 * jax.random.uniform(key)
            return function(zero, 8.0) + (zero + table).sum() + number + SHIFT

        def result():
            return jaxhr.monte_carlo(KEY, replicate, 2)[1]

        assert result() == 0
        table[2500] = 1
        assert result() == 1
        table = np.zeros_like(table)
        assert result() == 0
        number = 2.0
        assert result() == 2
        monkeypatch.setitem(globals(), "SHIFT", 4.0)
        assert result() == 6
        function = jnp.maximum
        assert result() == 14


@pytest.mark.parametrize(
    ("replicate", "cause"),
    [
        (lambda rng, key: jaxhr.sample_pareto(rng, GAMMA, 5), "none uses its key"),
        (lambda rng, key: np.random.default_rng(0).normal(), "none uses its key"),
        (lambda rng, key: jax.random.normal(key) + rng.normal(), "change from call to call"),
        (lambda rng, key: toy(key)["x"][rng.integers(3, size=30)], "change from call to call"),
    ],
)
def test_a_numpy_generator_inside_brings_a_warning(replicate, cause):
    with pytest.warns(UserWarning, match=f"{cause}.*NumPy generator.*Draw from the key"):
        jaxhr.monte_carlo(KEY, functools.partial(replicate, np.random.default_rng(0)), 3)


@pytest.mark.slow
def test_a_host_callback_runs_once_for_each_replication_in_order():
    code = """
import threading, jax, jax.numpy as jnp, numpy as np, jaxhr
from jax.experimental import io_callback
seen, busy = [], threading.Lock()

def record(x):
    assert busy.acquire(blocking=False)
    seen.append(float(jnp.asarray(x)[0, 0]))
    busy.release()
    return np.float32(seen[-1])

def replicate(key):
    x = jax.random.normal(key, (300, 300))
    return io_callback(record, jnp.zeros(()), x, ordered=True), x[0, 0]

from_host, direct = jaxhr.monte_carlo(jax.random.key(0), replicate, 67)
print(seen == direct.tolist() == from_host.tolist())
"""
    assert run_python(code, cwd=ROOT, timeout=120).strip() == "True"


def test_progress_bar(capsys):
    jaxhr.monte_carlo(KEY, toy, 10, progress=True)
    assert "10/10" in capsys.readouterr().err


def test_bad_arguments():
    with pytest.raises(TypeError, match="JAX key"):
        jaxhr.monte_carlo(np.random.default_rng(0), toy, 10)
    with pytest.raises(TypeError, match="must return"):
        jaxhr.monte_carlo(KEY, lambda key: None, 10)
    with pytest.raises(ValueError, match="batch_size"):
        jaxhr.monte_carlo(KEY, toy, 10, batch_size=0)
    with pytest.raises(ValueError, match="return less"):
        jaxhr.monte_carlo(KEY, lambda key: jnp.zeros(10**7), 10**8)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.cpu
def test_peak_memory_does_not_grow_with_the_replications():
    code = """
import re, jax, jaxhr
jaxhr.monte_carlo(jax.random.key(0), lambda k: jax.random.uniform(k, (400, 400)).std(), %d)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    few, many = (int(run_python(code % count, cwd=ROOT, env=USUAL)) for count in (300, 3000))
    assert many < 1.1 * few


WORKER = """
import sys, jax, numpy as np
out, checkpoint, count, devices, *cluster = sys.argv[1:]
jax.config.update("jax_num_cpu_devices", int(devices))
if cluster:
    jax.distributed.initialize(cluster[0], 2, int(cluster[1]), coordinator_bind_address=cluster[0])
import jaxhr
from tests.helpers import collect_seldom
from tests.studies.small import KEY, estimate
collect_seldom()
results = jaxhr.monte_carlo(KEY, estimate, int(count), batch_size=8, checkpoint=checkpoint)
np.save(out, results)
"""


def worker(*arguments):
    command = [sys.executable, "-c", WORKER, *map(str, arguments)]
    # Results agree to the last bit only with the usual compiler.
    return subprocess.Popen(command, cwd=ROOT, env=USUAL, stderr=subprocess.PIPE, text=True)


def finish(*processes):
    try:
        return [(p.communicate(timeout=240)[1], p.returncode) for p in processes]
    finally:
        for process in processes:
            process.kill()


def alone(tmp_path, checkpoint, count):
    [(errors, code)] = finish(worker(tmp_path / "alone", tmp_path / checkpoint, count, 1))
    assert code == 0, errors
    return np.load(tmp_path / "alone.npy")


def cluster(tmp_path, checkpoint, count):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return finish(*(worker(tmp_path / f"{i}", checkpoint, count, 2, address, i) for i in (0, 1)))


@pytest.mark.slow
@pytest.mark.cpu
def test_several_devices_then_two_processes_continue_one_study(tmp_path):
    expected, checkpoint = alone(tmp_path, "whole.npz", 29), tmp_path / "study.npz"
    [(errors, code)] = finish(worker(tmp_path / "devices", checkpoint, 10, 3))
    assert code == 0, errors
    assert_same(np.load(tmp_path / "devices.npy"), expected[:10])
    for process, (errors, code) in enumerate(cluster(tmp_path, checkpoint, 29)):
        assert code == 0, errors
        assert_same(np.load(tmp_path / f"{process}.npy"), expected)


@pytest.mark.slow
@pytest.mark.cpu
def test_every_host_hears_that_a_checkpoint_was_refused(tmp_path):
    jaxhr.monte_carlo(KEY, toy, 2, checkpoint=tmp_path / "other.npz")
    (first, _), (second, _) = cluster(tmp_path, tmp_path / "other.npz", 8)
    assert "from another study" in first and "first host refused" in second


@pytest.mark.slow
@pytest.mark.cpu
def test_a_killed_study_resumes(tmp_path):
    checkpoint = tmp_path / "study.npz"
    process = worker(tmp_path / "never", checkpoint, 10**6, 1)
    deadline = time.monotonic() + 240
    while not checkpoint.exists() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.02)
    process.kill()
    finish(process)
    count = len(np.load(checkpoint)["leaf0"]) + 5
    assert count < 10**6
    assert_same(alone(tmp_path, checkpoint, count), alone(tmp_path, "whole.npz", count))


class TestCheckpoint:
    @pytest.fixture
    def path(self, tmp_path):
        jaxhr.monte_carlo(KEY, toy, 6, checkpoint=tmp_path / "study")
        return tmp_path / "study"

    def rewrite(self, path, arrays=None, **changes):
        content = dict(np.load(path)) | (arrays or {})
        header = json.loads(content["header"].tobytes()) | changes
        content["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
        with open(path, "wb") as file:
            np.savez(file, **content)

    def test_stored_replications_are_not_computed_again(self, path):
        self.rewrite(path, {"leaf0": np.full(6, 99, np.int32)})
        results = jaxhr.monte_carlo(KEY, toy, 8, checkpoint=path)
        assert (results["positive"] == 99).tolist() == [True] * 6 + [False] * 2

    def test_asking_for_fewer_keeps_the_rest(self, path):
        before = path.read_bytes()
        assert_same(jaxhr.monte_carlo(KEY, toy, 2, checkpoint=path), jaxhr.monte_carlo(KEY, toy, 2))
        assert path.read_bytes() == before

    @pytest.mark.parametrize(
        ("key", "replicate", "message"),
        [
            (jax.random.key(8), toy, "key differs"),
            (KEY, lambda key: toy(key)["x"], "shapes"),
            (KEY, lambda key: toy(key) | {"x": toy(key)["x"].clip(-9)}, "computation"),
        ],
    )
    def test_another_study_is_refused(self, path, key, replicate, message):
        before = path.read_bytes()
        with pytest.raises(ValueError, match=f"another study: its {message}"):
            jaxhr.monte_carlo(key, replicate, 9, checkpoint=path)
        assert path.read_bytes() == before

    @pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
    def test_one_changed_entry_of_a_large_constant_is_noticed(self, tmp_path, array):
        def study(last):
            table = array(np.append(np.arange(50_000.0), last))
            inner = jax.jit(lambda key: jax.random.choice(key, table))
            return jaxhr.monte_carlo(KEY, inner, 3, checkpoint=tmp_path / "study")

        assert_same(study(1.0), study(1.0))
        with pytest.raises(ValueError, match="computation differs"):
            study(2.0)

    def test_a_change_behind_a_callback_is_noticed(self, tmp_path):
        def study(shift):
            def replicate(key):
                x = jax.random.normal(key)
                return jax.pure_callback(lambda x: np.float32(x) + np.float32(shift), x, x)

            return jaxhr.monte_carlo(KEY, replicate, 3, checkpoint=tmp_path / "study")

        assert_same(study(1.0), study(1.0))
        with pytest.raises(ValueError, match="computation differs"):
            study(2.0)

    def test_under_other_software_the_numbers_decide(self, path):
        self.rewrite(path, software=["0", "0", "cpu"], computation="0")
        with pytest.raises(ValueError, match="computation differs"):
            jaxhr.monte_carlo(KEY, lambda key: toy(key) | {"x": jnp.ones(3)}, 9, checkpoint=path)
        assert_same(jaxhr.monte_carlo(KEY, toy, 9, checkpoint=path), jaxhr.monte_carlo(KEY, toy, 9))

    def test_another_rounding_may_swap_ranks_but_not_move_a_result_every_time(self, tmp_path):
        def resume(rows, factor):
            path.unlink(missing_ok=True)
            stored = np.array(study(16))
            stored[rows, 0] *= factor
            self.rewrite(path, {"leaf0": stored}, software=["a GPU"], computation="0")
            assert_array_equal(study(20)[:16], stored)

        def replicate(key):
            return 1 + jax.random.uniform(key, (9,))

        path = tmp_path / "study"
        study = functools.partial(jaxhr.monte_carlo, KEY, replicate, checkpoint=path)
        resume([2, 5, 11], 1.02)
        for rows, factor in ((slice(None), 1.001), (2, 1.5)):
            with pytest.raises(ValueError, match="computation differs"):
                resume(rows, factor)

    @pytest.mark.slow
    def test_a_study_resumes_under_another_budget(self, tmp_path, monkeypatch):
        def replicate(key):
            return jaxhr.asymptotic_variance(1 + jax.random.uniform(key, (4,)), 1.0)

        stored = jaxhr.monte_carlo(KEY, replicate, 2, checkpoint=tmp_path / "study")
        monkeypatch.setenv("JAXHR_WORKING_MEMORY", str(2**19))
        assert_same(jaxhr.monte_carlo(KEY, replicate, 3, checkpoint=tmp_path / "study")[:2], stored)

    def test_another_budget_does_not_let_another_study_in(self, path, monkeypatch):
        monkeypatch.setenv("JAXHR_WORKING_MEMORY", str(2**19))
        with pytest.raises(ValueError, match="computation differs"):
            jaxhr.monte_carlo(
                KEY, lambda key: jax.tree.map(lambda x: x.clip(-9), toy(key)), 9, checkpoint=path
            )

    def test_format_version_1_resumes(self, tmp_path):
        path = shutil.copy(ROOT / "tests" / "fixtures" / "checkpoint_v1.npz", tmp_path)
        stored = np.load(path)["leaf1"]
        resumed = jaxhr.monte_carlo(KEY, toy, 9, checkpoint=path)["x"]
        assert_array_equal(resumed[:6], stored)
        assert_array_equal(resumed[6:], jaxhr.monte_carlo(KEY, toy, 9)["x"][6:])

    @pytest.mark.slow
    def test_a_study_resumes_after_jaxhr_itself_has_changed(self, tmp_path):
        def fitted(key):
            sample = jaxhr.sample_max_stable(key, [[0, 1], [1, 0]], 200)
            return jaxhr.clipped_variogram(sample, 20)[0, 1]

        path = shutil.copy(ROOT / "tests" / "fixtures" / "checkpoint_v1_estimator.npz", tmp_path)
        stored = np.load(path)["leaf0"]
        assert_array_equal(jaxhr.monte_carlo(KEY, fitted, 6, checkpoint=path)[:4], stored)

    def test_newer_and_damaged_files_are_left_alone(self, path):
        self.rewrite(path, version=2)
        with pytest.raises(ValueError, match="format version 2.*upgrade"):
            jaxhr.monte_carlo(KEY, toy, 9, checkpoint=path)
        for content in (path.read_bytes()[:200], b"my notes", b""):
            path.write_bytes(content)
            with pytest.raises(ValueError, match="damaged, or is not a jaxhr checkpoint"):
                jaxhr.monte_carlo(KEY, toy, 9, checkpoint=path)
            assert path.read_bytes() == content

    def test_a_failed_write_keeps_the_old_file(self, path, monkeypatch):
        def full(descriptor):
            raise OSError("no space left")

        before = path.read_bytes()
        monkeypatch.setattr(files.os, "fsync", full)
        with pytest.raises(OSError, match="no space"):
            jaxhr.monte_carlo(KEY, toy, 9, checkpoint=path)
        assert path.read_bytes() == before and os.listdir(path.parent) == ["study"]
