"""Time jaxhr against its contenders, after checking that the answers agree."""

import argparse
import functools
import os
import pickle
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from numpy.testing import assert_allclose

import jaxhr
from jaxhr.backend.threads import cores
from jaxhr.studies.batches import Batches
from jaxhr.studies.grid import MODELS, Study, study_inputs
from jaxhr.studies.program import Program

from . import baselines, jobs, recipes, scenarios
from .fields import fields
from .reading import reading
from .scale import scale
from .timing import Timing, compiled, data, in_new_process, in_r, on_host, peer_version

C = float(np.log(4))
SIZES = jobs.SIZES
EMPIRICAL_SIZES = [(10_000, 100, 1000), (10_000, 300, 1000)]
DENSITY_SIZES = [10, 30, 50, 100]
LIKELIHOOD_SIZES = [(1000, 10, 100), (10_000, 100, 500)]
DBLQUAD_VALUES = 5
SITES = (100, 300, 500)
PEER_SITES = 300  # at most, since its time grows as the cube
FRESH_RUNS = 3
KS, CS = list(range(50, 251, 25)), [C, float(np.log(2))]


def show(work, ours, others):
    print(f"\n{work}")
    for name, timing in {"jaxhr": ours, **others}.items():
        if timing is None:
            print(f"  {name:20}skipped: not installed")
            continue
        ratio = timing.warm / ours.warm
        print(
            f"  {name:20}compile {timing.compile:5.2f} s   warm {timing.warm:9.4g} s   "
            f"peak {timing.peak / 2**20:6.0f} MiB   {ratio:9.2f} x jaxhr".replace("nan", "  -"),
            flush=True,
        )


def numpy_path():
    for n, d, k in SIZES:
        x = data(n, d)
        call = functools.partial(jaxhr.clipped_variogram, x, k)
        ours = on_host(call)
        with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"):
            others = {"jaxhr, one thread": on_host(call)}
        others["np.argsort"] = on_host(lambda x=x: np.argsort(x, axis=0))
        # The baseline's loop over pairs is too slow for more than 100 columns.
        some = slice(None, None, -(-d // 100))
        plain = on_host(lambda x=x[:, some], k=k: baselines.clipped(baselines.ranks(x), k, C))
        assert_allclose(ours.answer[some, some], plain.answer, rtol=1e-9)
        if d <= 100:
            others["baseline"] = plain
        show(f"M1, NumPy; n = {n}, d = {d}, k = {k}", ours, others)


def jax_path():
    for wide in (False, True):
        with jax.enable_x64(wide):
            for n, d, k in SIZES:
                x = jnp.asarray(data(n, d))
                ours = compiled(lambda x, k=k: jaxhr.clipped_variogram(x, k), x)
                direct = compiled(lambda x, k=k: baselines.direct_jax(x, k, C), x)
                assert_allclose(ours.answer, direct.answer, rtol=1e-8 if wide else 5e-3)
                host = functools.partial(jaxhr.clipped_variogram, data(n, d), k)
                others = {"jnp.argsort": direct, "jaxhr, NumPy": on_host(host, False)}
                show(f"M1, jit, {x.dtype}; n = {n}, d = {d}, k = {k}", ours, others)


def gradient():
    n, d, k = SIZES[-1]
    x = jnp.asarray(data(n, d))

    def total(c, x):
        return jaxhr.clipped_variogram(x, k, c).sum()

    slope, value = compiled(jax.grad(total), C, x), compiled(total, C, x)
    assert_allclose(slope.answer, (total(C + 0.01, x) - total(C - 0.01, x)) / 0.02, rtol=0.01)
    fixed = compiled(lambda x: total(C, x), x)
    show(f"gradient of M1 in c; n = {n}, d = {d}", slope, {"value": value, "value, c fixed": fixed})


def sampler_gradient():
    gamma, key = jaxhr.paper_variogram(2), jax.random.key(0)

    def log_maximum(scale):
        def replicate(key):
            return jnp.log(jaxhr.sample_max_stable(key, scale * gamma, 1000)[:, :2].max(axis=1))

        return jaxhr.monte_carlo(key, lambda key: replicate(key).mean(), 1000).mean()

    def exact(scale):
        return jnp.log(2 - jaxhr.gamma_to_chi(scale * gamma[0, 1]))

    slope, value = compiled(jax.grad(log_maximum), 1.0), compiled(log_maximum, 1.0)
    assert_allclose(slope.answer, jax.grad(exact)(1.0), rtol=0.02)
    show("gradient of a study of Γ₂ in its scale; 1000 samples of 1000", slope, {"value": value})


def empirical():
    for n, d, k in EMPIRICAL_SIZES:
        x = data(n, d)
        ours = on_host(lambda x=x, k=k: jaxhr.empirical_variogram(x, k))
        others = {
            "baseline": on_host(lambda x=x, k=k: baselines.empirical(baselines.ranks(x), k)),
            "graphicalExtremes": in_r(f"emp_vario(x, p = {1 - k / n})", x),
        }
        for other in filter(None, others.values()):
            assert_allclose(ours.answer, other.answer, rtol=1e-8)
        show(f"empirical variogram; n = {n}, d = {d}, k = {k}", ours, others)


def assert_follows(z, gamma):
    """Streams differ, so samples are compared in law: by the F-madogram, in five groups of γ."""
    first, second = np.triu_indices(len(gamma), 1)
    u, theta = np.exp(-1 / z), 2 - jaxhr.gamma_to_chi(gamma[first, second])
    gaps = abs(u[:, first] - u[:, second]) / 2 - (theta - 1) / (2 * (theta + 1))
    groups = np.array_split(np.argsort(theta), 5)
    rows = np.stack([gaps[:, group].mean(axis=1) for group in groups], axis=1)
    assert (abs(rows.mean(axis=0)) < 4 * rows.std(axis=0) / np.sqrt(len(rows))).all()


def sampling():
    rng = np.random.default_rng(0)
    gamma = jaxhr.random_variogram(rng, 100)
    ours = on_host(lambda: jaxhr.sample_max_stable(rng, gamma, 1000))
    others = {
        "jaxhr, jit": compiled(
            lambda key: jaxhr.sample_max_stable(key, gamma, 1000), jax.random.key(0)
        ),
        "baseline": on_host(lambda: baselines.max_stable(rng, gamma, 1000)),
        "graphicalExtremes": in_r("rmstable(1000, 'HR', 100, x)", gamma),
    }
    for timing in filter(None, [ours, *others.values()]):
        assert_follows(np.asarray(timing.answer), gamma)
    show("max-stable sampling; n = 1000, d = 100", ours, others)


def brown_resnick_field(d):
    rng, key = np.random.default_rng(0), jax.random.key(0)
    gamma = jaxhr.brown_resnick(rng.uniform(size=(d, 2)), scale=0.3, smoothness=1.0)

    def draw(key, method):
        return jaxhr.sample_max_stable(key, gamma, 1000, method)

    ours = compiled(functools.partial(draw, method="neighbours"), key)
    others = {}
    if d <= PEER_SITES:
        others["graphicalExtremes"] = in_r(f"rmstable(1000, 'HR', {d}, x)", gamma)
    others["the default, jit"] = compiled(functools.partial(draw, method="extremal"), key)
    others["neighbours, NumPy"] = on_host(lambda: draw(rng, "neighbours"), False)
    others["the default, NumPy"] = on_host(lambda: draw(rng, "extremal"), False)
    for timing in filter(None, [ours, *others.values()]):
        assert_follows(np.asarray(timing.answer), gamma)
    show(f"method='neighbours', jit; n = 1000, d = {d}", ours, others)


def neighbours():
    for d in SITES:
        brown_resnick_field(d)


def run_job(part, job, checkout):
    """Run a job in a new process, whose jaxhr is that of the checkout."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "jaxhr").symlink_to(checkout.resolve() / "jaxhr")
        Path(folder, "experiments").symlink_to(Path(__file__).parent)
        command = [sys.executable, "-m", "experiments.jobs", part, job]
        return pickle.loads(subprocess.check_output(command, cwd=folder))


def side_by_side(part, earlier=None):
    """The checkouts take turns, so that both meet the same load on the machine."""
    if part == "danube" and not os.environ.get("JAXHR_DATA_DIR"):
        return print("\nthe Danube is skipped: JAXHR_DATA_DIR is not set")
    checkouts = [Path(jaxhr.__file__).parents[1], *filter(None, [earlier])]
    for job in jobs.PARTS[part]:
        rounds = [[run_job(part, job, one) for one in checkouts] for _ in range(FRESH_RUNS)]
        ours, *others = (
            Timing(runs[0].answer, *np.min([run[1:] for run in runs], axis=0))
            for runs in zip(*rounds, strict=True)
        )
        for other in others:
            wide = ours.answer.dtype == np.float64 and "jax" not in job
            assert_allclose(ours.answer, other.answer, rtol=1e-9 if wide else 2e-3)
        show(job, ours, {"earlier": others[0]} if others else {})


def paper_study(replications=300):
    """The two halves of `monte_carlo`, timed apart."""
    gamma, names = jaxhr.paper_variogram(1), ("EMP", "M1", "M2")
    inputs = study_inputs(jax.random.key(0), gamma, KS, CS)
    start = time.perf_counter()
    program = Program(Study(MODELS["noisy"], 1000, names, "none").replicate, inputs, built_in=True)
    batches = Batches(program, inputs, replications, None, 2**30)
    used = batches.compiled.memory_analysis()
    built = time.perf_counter() - start
    timing = on_host(lambda: list(batches.starting_at(0)), False)
    answer = program.unflatten(map(np.concatenate, zip(*timing.answer, strict=True)))
    peak = (used.temp_size_in_bytes + used.output_size_in_bytes) * batches.threads
    return Timing(answer, timing.warm, peak * jax.device_count(), built)


def study():
    ours, gamma = paper_study(), jaxhr.paper_variogram(1)
    plain = on_host(
        lambda: baselines.study(np.random.default_rng(0), gamma, 1000, KS, CS, 300), False
    )
    for name, theirs in zip("LD", plain.answer, strict=True):
        gaps = np.asarray(ours.answer[name]) - theirs
        assert (abs(gaps.mean(axis=0)) < 4.5 * gaps.std(axis=0) / np.sqrt(300)).all()
    others = {"baseline": plain}
    if jax.default_backend() == "cpu":
        others["jaxhr, 2 devices"] = two = in_new_process(paper_study, JAX_NUM_CPU_DEVICES="2")
        for name in "LD":
            assert_allclose(two.answer[name], ours.answer[name], rtol=1e-4)
    show("the paper's study of Γ₁: 300 replications, 9 k, 5 estimators", ours, others)


def two_studies():
    """The seconds for a first call, and for one with another key and another Γ."""
    seconds = []
    for seed, scale_of_gamma in enumerate((1.0, 0.7)):
        key, gamma = jax.random.key(seed), scale_of_gamma * jaxhr.paper_variogram(1)
        start = time.perf_counter()
        jaxhr.simulation_study(key, gamma, k=KS, a=[0.25, 0.5])
        seconds.append(time.perf_counter() - start)
    return seconds


def second_study():
    first, second = (Timing(None, seconds) for seconds in in_new_process(two_studies))
    show("a second simulation_study of that size, with another key and Γ", second, {"first": first})


def auto():
    x = data(*SIZES[0][:2])
    ours, plain = on_host(lambda: jaxhr.fit(x, method="auto")), on_host(lambda: jaxhr.fit(x))
    jitted = compiled(jaxhr.auto_variogram, jnp.asarray(x))
    assert_allclose(jitted.answer, ours.answer.gamma, rtol=0.01)
    others = {"a plain fit": plain, "auto_variogram, jit": jitted}
    show("fit(method='auto'), NumPy; n = {}, d = {}".format(*x.shape), ours, others)


def variance():
    gamma = np.geomspace(0.1, 10, 1000)
    ours = on_host(lambda: jaxhr.asymptotic_variance(gamma, C))
    others = {
        "jaxhr, a c for each": on_host(lambda: jaxhr.asymptotic_variance(gamma, C + 0 * gamma))
    }
    with jax.enable_x64(True):
        others["jaxhr, jit"] = compiled(jaxhr.asymptotic_variance, jnp.asarray(gamma), C)
    for other in others.values():
        assert_allclose(ours.answer, other.answer, rtol=1e-9)
    some = slice(500 // DBLQUAD_VALUES, None, 1000 // DBLQUAD_VALUES)
    plain = on_host(lambda: [baselines.variance(g, C) for g in gamma[some]], False)
    assert_allclose(ours.answer[some], plain.answer, rtol=2e-6)
    scaled = plain.warm * 1000 / DBLQUAD_VALUES
    others[f"dblquad, from {DBLQUAD_VALUES}"] = plain._replace(warm=scaled)
    show("asymptotic variance; 1000 values, which NumPy interpolates if they share c", ours, others)


def graph_data(d, n, kind="max-stable"):
    rng = np.random.default_rng(0)
    return scenarios.draw(rng, kind, scenarios.from_weights(scenarios.attachment(rng, d)), n)


def graphs():
    gamma = jaxhr.empirical_variogram(graph_data(100, 1000), 100)
    ours = on_host(lambda: jaxhr.positive_variogram(gamma))
    jitted = compiled(jaxhr.positive_variogram, jnp.asarray(gamma))
    assert_allclose(jitted.answer, ours.answer, rtol=1e-3)
    show("positive_variogram; d = 100", ours, {"jaxhr, jit": jitted})
    x = graph_data(50, 2664)
    ours = on_host(lambda: jaxhr.select_graph(jaxhr.empirical_variogram(x, 250), 250))
    path = "rholist = exp(seq(log(0.01), log(0.5), length = 12))"
    peer = in_r(f"matrix(length(eglearn(x, p = {1 - 250 / 2664}, {path})$graph))", x)
    show("select_graph; d = 50, 12 penalties", ours, {"eglearn": peer})
    for d in (100, 500):
        x = graph_data(d, 7000, "Pareto")
        ours, others = on_host(lambda x=x: jaxhr.fit_graph(x), False), {}
        if d == 100:
            others["model_gamma"] = on_host(lambda x=x: jaxhr.fit(x).model_gamma, False)
        show(f"fit_graph; n = 7000, d = {d}", ours, others)


def joint():
    for d in (30, 300):
        gamma = jaxhr.random_variogram(np.random.default_rng(0), d)
        ours = on_host(lambda gamma=gamma: jaxhr.joint_probability(gamma, 1e-3, 3))
        jitted = compiled(lambda g: jaxhr.joint_probability(g, 1e-3, 3), jnp.asarray(gamma))
        assert_allclose(jitted.answer, ours.answer, rtol=1e-2)
        show(f"joint_probability; d = {d}", ours, {"jaxhr, jit": jitted})


def likelihoods():
    def timed(function, d, **options):
        rng = np.random.default_rng(0)
        gamma = jaxhr.random_variogram(rng, d)
        arguments = jnp.asarray(gamma), jnp.asarray(jaxhr.sample_pareto(rng, gamma, 200))
        total = jax.value_and_grad(lambda gamma, y: function(y, gamma, **options).sum())
        return compiled(total, *arguments)

    *smaller, d = DENSITY_SIZES
    ours = timed(jaxhr.pairwise_log_density, d)
    direct = timed(lambda y, gamma: baselines.pairwise_jax(gamma, y, C), d)
    assert_allclose(ours.answer[0], direct.answer[0], rtol=1e-4)
    others = {"direct": direct, "jaxhr, q = 0.05": timed(jaxhr.pairwise_log_density, d, q=0.05)}
    show(f"pairwise_log_density and its gradient; 200 rows, d = {d}", ours, others)
    for d in DENSITY_SIZES:
        others = {"no constant": timed(jaxhr.log_density, d, normalised=False)}
        if d in smaller:
            others["censored"] = timed(jaxhr.log_density, d, censored=True)
        show(
            f"log_density and its gradient; 200 rows, d = {d}", timed(jaxhr.log_density, d), others
        )
    for n, d, k in LIKELIHOOD_SIZES:
        x, estimate = data(n, d), functools.partial(jaxhr.likelihood_variogram, k=k)
        ours, jitted = on_host(functools.partial(estimate, x)), compiled(estimate, jnp.asarray(x))
        assert_allclose(jitted.answer, ours.answer, rtol=5e-3)
        show(f"likelihood_variogram; n = {n}, d = {d}, k = {k}", ours, {"jaxhr, jit": jitted})


def many_sites(d=1000, n=2000):
    """The manual's recipe, whose every call compiles again."""
    rng, fit_field = np.random.default_rng(0), recipes.manual("jax.md", "fit_field")["fit_field"]
    places = rng.random((d, 2))
    x = jaxhr.sample_max_stable(rng, jaxhr.brown_resnick(places, 0.1, 1.0), n, "neighbours")
    ours = on_host(lambda: np.array(fit_field(x, places, n // 20)), False)
    assert_allclose(ours.answer, (0.1, 1.0), rtol=0.2)
    show(f"a field by optax, with ranking and compiling; {d} sites, n = {n}", ours, {})


def data_checks():
    x = data(*SIZES[0][:2])
    ours = on_host(lambda: jaxhr.fit(x), False)
    with (
        mock.patch("jaxhr.fits.pairs.fit.assumption_warnings", return_value=[]),
        mock.patch("jaxhr.fits.inputs.value_warnings", return_value=[]),
    ):
        bare = on_host(lambda: jaxhr.fit(x), False)
    show(
        "fit with its checks of the data; n = {}, d = {}".format(*x.shape), ours, {"without": bare}
    )


PARTS = {
    f.__name__: f
    for f in (
        numpy_path,
        jax_path,
        gradient,
        sampler_gradient,
        empirical,
        sampling,
        neighbours,
        study,
        second_study,
        auto,
        variance,
        graphs,
        joint,
        likelihoods,
        many_sites,
        fields,
        data_checks,
        reading,
        scale,
    )
}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*PARTS, *jobs.PARTS]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--earlier", type=Path, help="a checkout to time beside this one")
    args = parser.parse_args(argv)
    if args.earlier and not (args.earlier / "jaxhr" / "__init__.py").is_file():
        parser.error(f"{args.earlier} is not a checkout of jaxhr")
    print(
        f"{platform.machine()}, {cores()} cores, {jax.devices()[0].device_kind}; Python "
        f"{platform.python_version()}, JAX {jax.__version__}, NumPy {np.__version__}, SciPy "
        f"{scipy.__version__}, graphicalExtremes {peer_version()}"
    )
    parts = PARTS | {p: functools.partial(side_by_side, p, args.earlier) for p in jobs.PARTS}
    for part in args.only:
        parts[part]()


if __name__ == "__main__":
    main()
