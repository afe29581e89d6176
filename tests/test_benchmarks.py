import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_row_replaces_its_namesake_and_nothing_else(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    with_row = runpy.run_path(str(ROOT / "benchmarks" / "run.py"))["with_row"]
    page = "<!-- a -->\n\n| k | v |\n| x | 1 |\n\n<!-- b -->\n\n| k | v |\n| x | 2 |\n\nText\n"
    assert with_row(page, "b", ["x", "3"]) == page.replace("2", "3")
    assert with_row(page, "a", ["y", ""]) == page.replace("1 |\n", "1 |\n| y | |\n")
