"""A study fills its device, keeps it busy, and is shared only by hosts that agree."""

import socket
import subprocess
import sys

import jax
import pytest
from numpy.testing import assert_allclose

import jaxhr
from jaxhr.studies import batches
from tests.helpers import ROOT
from tests.studies.small import KEY


@pytest.fixture
def log(monkeypatch):
    """Take the device for an accelerator, and list what is started on it and fetched from it."""
    events, compiled, fetch = [], batches.Batches.compiled.func, jax.device_get

    def program(self):
        def launch(start, stop, inputs):
            events.append(int(stop - start))
            return compiled(self)(start, stop, inputs)

        return launch

    monkeypatch.setattr("jaxhr.studies.program.is_accelerator", lambda device: True)
    monkeypatch.setattr(batches.Batches, "compiled", property(program))
    monkeypatch.setattr(jax, "device_get", lambda x: events.append("fetch") or fetch(x))
    return events


def test_the_next_batch_starts_before_one_is_fetched(log):
    results = jaxhr.monte_carlo(KEY, jax.random.normal, 9, batch_size=3)
    assert log == [3, 3, "fetch", 3, "fetch", "fetch"]
    assert_allclose(results[8], jax.random.normal(jax.random.fold_in(KEY, 8)), rtol=1e-6)


def test_batches_follow_the_working_memory_unless_memory_is_given(log, monkeypatch):
    def largest_batch(budget, **options):
        log.clear()
        monkeypatch.setenv("JAXHR_WORKING_MEMORY", str(budget))
        jaxhr.monte_carlo(KEY, lambda key: jax.random.bits(key, (8,)).max(), 10_000, **options)
        return log[0]

    assert largest_batch(2**32) == 10_000
    assert 2**16 / 32 > largest_batch(2**16) == largest_batch(2**32, memory=2**16)


HOST = """
import os, sys, jax, numpy as np
address, host = sys.argv[1], int(sys.argv[2])
jax.distributed.initialize(address, 2, host, coordinator_bind_address=address)
import jaxhr
os.environ["JAXHR_WORKING_MEMORY"] = str(2 ** (10 + 10 * host))

def study(seed=0, table=0, count=50):
    def replicate(key):
        return (jax.random.normal(key) + np.full(3, table, np.float32)).sum()
    try:
        results = jaxhr.monte_carlo(jax.random.key(seed), replicate, count)
        print("result:", round(float(results.sum())))
    except ValueError as error:
        print("result:", error)

study(seed=host), study(table=host), study(count=50 + host), study(table=100)
with jax.default_device(jax.local_devices()[0]):
    study(table=100 * host)
"""


@pytest.mark.slow
@pytest.mark.cpu
def test_hosts_agree_on_a_budget_and_refuse_to_mix_studies():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        command = [sys.executable, "-c", HOST, f"127.0.0.1:{probe.getsockname()[1]}"]
    hosts = [
        subprocess.Popen([*command, i], cwd=ROOT, stdout=subprocess.PIPE, text=True) for i in "01"
    ]
    try:
        outputs = [host.communicate(timeout=240)[0].split("result: ")[1:] for host in hosts]
    finally:
        for host in hosts:
            host.kill()
    noise = 3 * float(jaxhr.monte_carlo(jax.random.key(0), jax.random.normal, 50).sum())
    for index, (keys, inputs, counts, shared, own) in enumerate(outputs):
        assert "host 1 and host 0 have different keys" in keys
        assert "different inputs" in inputs and "different values of replications" in counts
        assert int(shared) == round(15_000 + noise) and int(own) == round(15_000 * index + noise)
