"""What a release promises: its interface, seeded outputs, and the files that it saved.

This file uses public names only, so it runs against a release. To record one, install it and run
`python -m tests.release.record tests/fixtures/release_COMMIT`.
"""

import argparse
import contextlib
import functools
import inspect
import json
import sys
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxhr
from jaxhr import cli
from tests.release import saved

GAMMA = np.array([[0, 1, 2, 1.5], [1, 0, 1.2, 2.2], [2, 1.2, 0, 3], [1.5, 2.2, 3, 0]])
BACKENDS = ("numpy", "jax64", "jax32")
ROWS, K = 600, 60


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - set(dir(tuple))
    return {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}


def signatures():
    """Each public name, with its parameters if it is a function or a class."""
    public = {name: getattr(jaxhr, name) for name in jaxhr.__all__}
    public |= {f"datasets.{name}": getattr(jaxhr.datasets, name) for name in jaxhr.datasets.__all__}
    for name, value in list(public.items()):
        if inspect.isclass(value) and issubclass(value, Warning):
            public[name] = None  # it has no signature of its own
        elif inspect.isclass(value):
            public |= {f"{name}.{member}": item for member, item in _members(value).items()}
    return {
        name: _parameters(value) if inspect.isfunction(value) or inspect.isclass(value) else None
        for name, value in public.items()
    }


def _options(parser, prefix):
    found = {}
    for action in parser._actions:
        if isinstance(action.choices, dict) and action.nargs == argparse.PARSER:
            for name, command in action.choices.items():
                found |= _options(command, f"{prefix} {name}")
            continue
        for flag in action.option_strings or [action.dest]:
            found[f"{prefix} {flag}"] = {
                "takes_value": action.nargs != 0,
                "required": action.required,
                "default": action.default,
                "choices": action.choices and list(action.choices),
            }
    return found


def flags():
    """Each flag and positional argument of the command."""
    stop = {"autospec": True, "side_effect": InterruptedError}
    with mock.patch.object(argparse.ArgumentParser, "parse_args", **stop) as parse:
        with contextlib.suppress(InterruptedError):
            cli.main([])
        return _options(parse.call_args.args[0], "jaxhr")


def make_inputs():
    """Samples whose values float32 holds exactly, so that every backend ranks them alike."""
    rng = np.random.default_rng(0)
    noisy = jaxhr.sample_max_stable(rng, GAMMA, ROWS) + abs(rng.normal(size=(ROWS, 4)))
    samples = {
        "noisy": noisy,
        "tied": noisy.round(1),
        "pareto": jaxhr.sample_pareto(rng, GAMMA / 4, ROWS),
        "dry": np.where(noisy > 5, noisy, 0),
        "gaps": np.where(rng.random(noisy.shape) < 0.1, np.nan, noisy.round(1)),
    }
    return {name: x.astype(np.float32) for name, x in samples.items()}


def numbers(result):
    """Everything numeric that a result offers."""
    parts = [result.to_frame().iloc[:, 2:], result.covariance(), result.valid_gamma]
    parts += [result.conf_int(simultaneous=True), [result.k, result.c, result.chi_distance]]
    if result.choices is not None:
        parts.append([getattr(result.choices, n) for n in ("kind", "noise", "paper", "empirical")])
    return np.concatenate([np.asarray(part, float).ravel() for part in parts])


ESTIMATORS = {
    "M1": jaxhr.clipped_variogram,
    "M2": functools.partial(jaxhr.clipped_variogram, order=2),
    "M1 unclipped": functools.partial(jaxhr.clipped_variogram, c=np.inf),
    "M1 ranks": functools.partial(jaxhr.clipped_variogram, correction="ranks"),
    "M1 max-stable": functools.partial(jaxhr.clipped_variogram, correction="max-stable"),
    "M1 first": functools.partial(jaxhr.clipped_variogram, ties="first"),
    "M1 max": functools.partial(jaxhr.clipped_variogram, ties="max"),
    "moments": jaxhr.empirical_moments,
    "empirical": jaxhr.empirical_variogram,
    "rooted": functools.partial(jaxhr.empirical_variogram, root=1),
    "chi": jaxhr.empirical_chi,
    "smooth": jaxhr.smooth_variogram,
    "exceedances": jaxhr.to_exceedances,
}
FITS = {
    "clipped": ("tied", {}),
    "empirical": ("tied", {"method": "empirical", "tail": "lower"}),
    "pairwise": ("gaps", {"missing": "pairwise"}),
    **{f"auto_{data}": (data, {"method": "auto"}) for data in ("noisy", "tied", "pareto", "dry")},
}
SAMPLERS = {
    "sample_max_stable": lambda key: jaxhr.sample_max_stable(key, GAMMA, 15),
    "sample_pareto": lambda key: jaxhr.sample_pareto(key, GAMMA, 15),
    "sample_conditional": lambda key: jaxhr.sample_conditional(key, GAMMA, 15, root=2),
    "random_variogram": lambda key: jaxhr.random_variogram(key, 4),
}
CASES = [*ESTIMATORS, *(f"fit {name}" for name in FITS), *SAMPLERS]


def _fit(name, inputs, array=np.asarray):
    data, options = FITS[name]
    return jaxhr.fit(array(inputs[data], float), **options)


def output(case, backend, inputs):
    array = np.asarray if backend == "numpy" else jnp.asarray
    with jax.enable_x64(backend == "jax64"):
        if case in SAMPLERS:
            key = np.random.default_rng(1) if backend == "numpy" else jax.random.key(1)
            return np.asarray(SAMPLERS[case](key))
        if case in ESTIMATORS:
            return np.asarray(ESTIMATORS[case](array(inputs["tied"], float), K))
        return numbers(_fit(case.removeprefix("fit "), inputs, array))


def study(replications, checkpoint=None):
    options = {"n": 200, "k": 30, "estimators": ("EMP", "M1"), "by": "replication"}
    return jaxhr.simulation_study(
        jax.random.key(2), GAMMA, replications=replications, checkpoint=checkpoint, **options
    )


def main(folder):
    folder.mkdir()
    interface = {"signatures": signatures(), "flags": flags()}
    sections = (
        f'"{part}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in items.items()) + "\n}"
        for part, items in interface.items()
    )
    (folder / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
    inputs = make_inputs()
    outputs = {f"{case}, {one}": output(case, one, inputs) for case in CASES for one in BACKENDS}
    np.savez_compressed(folder / "inputs.npz", **inputs)
    np.savez_compressed(folder / "outputs.npz", **outputs, study=study(9)[["L", "D"]])
    for name in ("clipped", "empirical", "pairwise", "auto_noisy"):
        _fit(name, inputs).save(folder / f"result_{name}.npz")
    study(5, folder / "checkpoint.npz")
    older = ["result_v3_score", *(f"risk_model_v{version}" for version in range(1, 6))]
    saved.record(folder, [folder.parent / f"{name}.npz" for name in older])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
