"""Programs and files of each release keep working. Additions pass; removals and changes fail."""

import copy
import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxhr
from tests.helpers import ROOT
from tests.release import record, saved

FIXTURES = ROOT / "tests" / "fixtures"
COMMITS = ("3e46ef7", "34fffb7", "f9d79e9")
RELEASES = {commit: FIXTURES / f"release_{commit}" for commit in COMMITS}
INTERFACES = {c: json.loads((path / "interface.json").read_text()) for c, path in RELEASES.items()}
OUTPUTS = {commit: dict(np.load(path / "outputs.npz")) for commit, path in RELEASES.items()}
INPUTS = dict(np.load(RELEASES["3e46ef7"] / "inputs.npz"))
ANSWERS = {}  # for each saved file, by the release that was asked and the question
for commit in COMMITS[1:]:
    for key, answer in np.load(RELEASES[commit] / "answers.npz").items():
        file, question = key.split(", ")
        ANSWERS.setdefault(file, {})[commit, question] = answer
RELEASED = INTERFACES["3e46ef7"]
ROUNDING = {"numpy": 1e-8, "jax64": 1e-8, "jax32": 2e-4}
# Joint probabilities come from a simulation with an error of 0.3%, whose points may change.
INTEGRATION = 0.01

every_release = pytest.mark.parametrize("commit", RELEASES)


def accepts_old_calls(old, new):
    if old is None or new is None:
        return old == new
    by_position = [p for p in old if p[1].startswith("POSITIONAL")]
    added = [p for p in new if p[0] not in {name for name, _, _ in old}]

    def keeps(before, after):
        same_kind = after[1] in (before[1], "POSITIONAL_OR_KEYWORD")
        return before[0] == after[0] and same_kind and before[2] in (None, after[2])

    return (
        [p[0] for p in new[: len(by_position)]] == [p[0] for p in by_position]
        and all(any(keeps(before, after) for after in new) for before in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def promised(name, parameters):
    """Only `fit_risk` and `load` can make the private parts that `RiskModel` is built from."""
    return [p for p in parameters if p[0][0] != "_"] if name == "RiskModel" else parameters


def broken_names(now, interface=RELEASED):
    return [
        name
        for name, old in interface["signatures"].items()
        if name not in now or not accepts_old_calls(promised(name, old), promised(name, now[name]))
    ]


def broken_flags(now, interface=RELEASED):
    def keeps(old, new):
        choices = new["choices"] is None or set(old["choices"] or [None]) <= set(new["choices"])
        same = all(old[fact] == new[fact] for fact in ("takes_value", "default"))
        return choices and same and new["required"] <= old["required"]

    released = interface["flags"]
    commands = {flag.rpartition(" ")[0] for flag in released}
    demanded = [
        flag
        for flag, new in now.items()
        if new["required"] and flag not in released and flag.rpartition(" ")[0] in commands
    ]
    return demanded + [f for f, old in released.items() if f not in now or not keeps(old, now[f])]


@every_release
def test_every_released_call_is_accepted(commit):
    assert broken_names(record.signatures(), INTERFACES[commit]) == []


@every_release
def test_every_released_command_line_is_accepted(commit):
    assert broken_flags(json.loads(json.dumps(record.flags())), INTERFACES[commit]) == []


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        (lambda now: now.update(new=[]), []),
        (lambda now: now["fit"].append(["new", "KEYWORD_ONLY", "None"]), []),
        (lambda now: now["fit"].append(["new", "KEYWORD_ONLY", None]), ["fit"]),
        (lambda now: now["fit"].insert(1, ["new", "POSITIONAL_OR_KEYWORD", "0"]), ["fit"]),
        (lambda now: now["fit"].pop(), ["fit"]),
        (lambda now: now["fit"].append(["_private", "KEYWORD_ONLY", None]), ["fit"]),
        (lambda now: now["fit"][1].__setitem__(2, "10"), ["fit"]),
        (lambda now: now["fit"][1].__setitem__(1, "KEYWORD_ONLY"), ["fit"]),
        (lambda now: now.pop("Result.stderr"), ["Result.stderr"]),
    ],
)
def test_the_guard_tells_additions_to_signatures_from_breaks(change, broken):
    change(now := copy.deepcopy(RELEASED["signatures"]))
    assert broken_names(now) == broken


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        (lambda now: now["jaxhr fit --ties"]["choices"].append("new"), []),
        (lambda now: now.update({"jaxhr new table": now["jaxhr fit table"]}), []),
        (lambda now: now.update({"jaxhr fit more": now["jaxhr fit table"]}), ["jaxhr fit more"]),
        (lambda now: now["jaxhr fit --ties"]["choices"].pop(), ["jaxhr fit --ties"]),
        (lambda now: now["jaxhr fit --ties"].update(default="max"), ["jaxhr fit --ties"]),
        (lambda now: now.pop("jaxhr fit -k"), ["jaxhr fit -k"]),
    ],
)
def test_the_guard_tells_additions_to_flags_from_breaks(change, broken):
    change(now := copy.deepcopy(RELEASED["flags"]))
    assert broken_flags(now) == broken


@pytest.mark.filterwarnings("ignore:.*tied at the threshold")
@pytest.mark.parametrize("backend", record.BACKENDS)
@pytest.mark.parametrize("case", [case for case in record.CASES if case != "smooth"])
def test_seeded_outputs_are_unchanged(case, backend):
    found = record.output(case, backend, INPUTS)
    for outputs in OUTPUTS.values():
        expected = outputs[f"{case}, {backend}"]
        assert found.dtype == expected.dtype
        assert_allclose(found, expected, rtol=ROUNDING[backend], atol=ROUNDING[backend] / 10)


@pytest.mark.parametrize("backend", record.BACKENDS)
def test_the_smooth_estimator_lost_a_bias_and_is_nearer_to_the_exact_one(backend):
    found = record.output("smooth", backend, INPUTS)
    assert_allclose(found, OUTPUTS["f9d79e9"][f"smooth, {backend}"], rtol=ROUNDING[backend])
    for outputs in (OUTPUTS["3e46ef7"], OUTPUTS["34fffb7"]):
        biased, exact = (outputs[f"{case}, {backend}"] for case in ("smooth", "M1"))
        assert found.dtype == biased.dtype
        assert jaxhr.relative_error(found, exact) < jaxhr.relative_error(biased, exact)


@every_release
@pytest.mark.parametrize("name", ["clipped", "empirical", "pairwise", "auto_noisy"])
def test_saved_results_open_whole(commit, name):
    found = record.numbers(jaxhr.load(RELEASES[commit] / f"result_{name}.npz"))
    assert_allclose(found, OUTPUTS[commit][f"fit {name}, numpy"], rtol=1e-8, atol=1e-9)


def test_a_file_of_every_format_has_recorded_answers():
    headers = [json.loads(np.load(FIXTURES / file)["header"].tobytes()) for file in ANSWERS]
    formats = {(header["format"].removeprefix("jaxhr "), header["version"]) for header in headers}
    assert formats >= {
        *(("risk model", version) for version in range(1, 6)),
        *(("result", version) for version in (2, 3)),
        *((kind, 1) for kind in ("graph fit", "graph choice", "model fit")),
    }


def without_a_short_range(result):
    """Answers at places were recorded with a nugget that sets in at once. Gauges have none."""
    if not isinstance(result, jaxhr.RiskModel) or result._state.link is None:
        return result
    return result._of(result._state.at_places(result._state.link.places, result.law, 1e-9))


@pytest.mark.parametrize(
    "file", [pytest.param(file, marks=[pytest.mark.slow] * ("risk" in file)) for file in ANSWERS]
)
def test_saved_files_give_their_answers_also_when_saved_again(file, tmp_path):
    (released := jaxhr.load(FIXTURES / file)).save(tmp_path / "again")
    recorded = {key: value for key, value in ANSWERS[file].items() if key[1] != "limits"}
    for result in (released, jaxhr.load(tmp_path / "again")):
        answers = saved.answers(without_a_short_range(result))
        for (_, name), expected in recorded.items():
            found = answers[name]
            if name == "check":  # Its predictions come from new fits to each half.
                found, expected = found[:, :3], expected[:, :3]
            rtol = INTEGRATION if name in ("periods", "probability") else 1e-7
            assert_allclose(found, expected, rtol=rtol, err_msg=name)


LIMITS = {
    file: limits
    for file, answers in ANSWERS.items()
    for (_, name), limits in reversed(answers.items())  # so that the oldest record counts
    if name == "limits"
}


@pytest.mark.parametrize("file", LIMITS)
@pytest.mark.slow
def test_saved_risk_models_keep_their_intervals_within_the_noise_of_resampling(file):
    found, expected = saved.risk_limits(jaxhr.load(FIXTURES / file), 500), LIMITS[file]
    assert (abs(found - expected) < 0.35 * np.ptp(expected, axis=0)).all()


@every_release
@pytest.mark.slow
def test_a_checkpoint_resumes(commit, tmp_path):
    path = shutil.copy(RELEASES[commit] / "checkpoint.npz", tmp_path)
    stored, expected = np.load(path)["leaf2"], OUTPUTS[commit]["study"]
    assert_allclose(record.study(9, path)[["L", "D"]], expected, rtol=ROUNDING["jax32"])
    assert_array_equal(np.load(path)["leaf2"][:5], stored)
