import re

import pytest

from jaxhr.cli import main


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_danube(data_dir, backend, capsys):
    assert main(["fit", str(data_dir / "danube.csv"), "--backend", backend]) == 0
    out, err = capsys.readouterr()
    assert "31 variables" in out and "k = 42" in out and "D = 0.031943" in out
    assert "'year'" in err


def test_auto_reports_its_choices(data_dir, capsys):
    assert main(["fit", str(data_dir / "danube.csv"), "--method", "auto"]) == 0
    assert re.search(r"auto: .*k = \d+.*Corrections", capsys.readouterr().out, re.DOTALL)


def test_demo_recovers_the_truth(capsys):
    assert main(["demo"]) == 0
    assert float(re.search(r"relative error L +(\S+)", capsys.readouterr().out)[1]) < 0.15


def test_a_missing_file_is_one_line_on_standard_error(tmp_path, capsys):
    assert main(["fit", str(tmp_path / "absent.csv")]) == 1
    out, err = capsys.readouterr()
    assert not out and "absent.csv" in err and len(err.splitlines()) == 1
