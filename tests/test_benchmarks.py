import importlib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_row_replaces_its_namesake_and_nothing_else(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    common, path = importlib.import_module("common"), tmp_path / "page.md"
    monkeypatch.setattr(common, "DOCS", tmp_path)
    page = "<!-- a -->\n\n| k | v |\n| x | 1 |\n\n<!-- b -->\n\n| k | v |\n| x | 2 |\n\nText\n"
    path.write_text(page)
    common.write_row("b", "x", "3")
    common.write_row("a", "y", "")
    assert path.read_text() == page.replace("2", "3").replace("1 |\n", "1 |\n| y | |\n")
