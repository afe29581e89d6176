import pandas as pd
import pytest

from jaxnet.cli import main


@pytest.mark.slow
def test_the_demo_recovers_the_truth(tmp_path, capsys):
    assert main(["demo", "--groups", "9", "--plot", str(tmp_path / "demo.png")]) == 0
    printed = capsys.readouterr()
    rows = [line.rsplit(maxsplit=7) for line in printed.out.splitlines() if "]" in line]
    table = pd.DataFrame(rows).set_index(0).astype(float)
    assert len(table) == 12
    assert ((table[1] - table[2]).abs() < 3.5 * table[3]).all()
    assert "Converged" in printed.out
    assert "sampling" in printed.err
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_bad_input_gives_one_line(tmp_path, capsys):
    assert main(["demo", "--plot", str(tmp_path / "absent" / "demo.png")]) == 2
    assert capsys.readouterr().err.count("\n") == 1
