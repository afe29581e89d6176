"""The notebooks run at a reduced size, and are kept with the outputs of a full run."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def plots(notebook):
    """How many each cell shows."""
    return [sum("image/png" in x.get("data", {}) for x in cell.outputs) for cell in code(notebook)]


def test_all_are_found():
    assert len(NOTEBOOKS) == 5


@each_notebook
def test_kept_outputs_are_of_one_clean_run(path):
    notebook = nbformat.read(path, 4)
    cells = code(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert sum(plots(notebook)) >= 2
    for output in (output for cell in cells for output in cell.outputs):
        # A reduced run warns that it has not converged, and warnings hold the machine's paths.
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
    text = "".join(cell.source for cell in notebook.cells)
    links = re.findall(r"\]\(([^)#]+\.md)", text)
    assert [link for link in links if not (path.parent / link).is_file()] == []


@pytest.mark.slow
@each_notebook
def test_runs_and_draws_its_plots(path, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXNET_QUICK", "1")
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")  # the time goes into compiling
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    kept = plots(notebook)
    rarely_collect = "import gc; gc.set_threshold(200_000)"  # tracing makes millions of objects
    notebook.cells.insert(0, nbformat.v4.new_code_cell(rarely_collect))
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert plots(notebook)[1:] == kept
