"""A job that cannot fit is refused before anything is allocated."""

import tracemalloc

import jax
import numpy as np
import pytest

import jaxhr
from tests.helpers import GAMMA, sample

WIDE = np.random.default_rng(0).random((4, 50_000))
JOBS = {
    "years": lambda risk: risk.simulate(0, 10**9),
    "years, passing": lambda risk: risk.simulate(0, 10**9, passing=1e6),
    "fewer years": lambda risk: risk.simulate(0, 10**8),
    "probability": lambda risk: risk.probability(0.01, at_least=2, points=2**30),
    "event_rate": lambda risk: jaxhr.event_rate(risk.event_model, np.ones(4), 2, points=2**30),
    "joint": lambda _: jaxhr.joint_probability(GAMMA, 0.01, 2, points=2**30),
    "density": lambda _: jaxhr.log_density(np.ones(4), GAMMA, points=2**30),
    "clipped": lambda _: jaxhr.clipped_variogram(WIDE, 2),
    "traced": lambda _: jax.jit(lambda x: jaxhr.clipped_variogram(x, 2))(WIDE),
    "ranks": lambda _: jaxhr.empirical_variogram(jaxhr.rank(WIDE), 2),
    "chi": lambda _: jaxhr.empirical_chi(WIDE, 2),
    "errors": lambda _: jaxhr.standard_errors(WIDE, 2),
    "smooth": lambda _: jaxhr.smooth_variogram(WIDE, 2),
    "curves": lambda _: jaxhr.chi_curves(WIDE, 0.1),
    "interval": lambda risk: risk.interval(lambda r: r.return_level(2), resamples=10**9),
    "long interval": lambda risk: risk.interval(lambda r: r.return_level(2), resamples=10**7),
    "report": lambda risk: risk.report("report.html", resamples=10**9),
    "bootstrap": lambda _: jaxhr.bootstrap(np.random.default_rng(0), np.sum, sample(), 10**9),
}


@pytest.fixture(scope="module")
def risk():
    return jaxhr.fit_risk(sample(1000), window=1, per_year=100)


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_a_huge_job_is_refused_at_once(risk, job, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxhr.backend.memory.total_memory", lambda device=None: 16 * 2**30)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="needs about|must be at most"):
            job(risk)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()
