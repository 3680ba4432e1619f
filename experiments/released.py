"""Run a function of the experiments on an earlier release, taken from the repository's history."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

ROOT = Path(__file__).parent.parent


def in_release(commit, function, tasks):
    """`function(*task)` for each task, in a process whose jaxhr is that of the commit."""
    source = subprocess.run(
        ["git", "archive", commit, "jaxhr"], cwd=ROOT, capture_output=True, check=True
    ).stdout
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(source)) as archive:
            archive.extractall(folder, filter="data")
        found = subprocess.run(
            [sys.executable, "-m", "experiments.released"],
            input=pickle.dumps((function, list(tasks))),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])},
            stdout=subprocess.PIPE,
            check=True,
        )
    return pickle.loads(found.stdout)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    function, tasks = pickle.load(sys.stdin.buffer)
    pickle.dump([function(*task) for task in tasks], sys.stdout.buffer)
