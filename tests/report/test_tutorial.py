"""The notebook runs, and what it tells its reader is so."""

import json

import pytest

from bddg_training import load_results
from helpers import ROOT

NOTEBOOK = ROOT / "examples/tutorial.ipynb"


def test_it_is_stored_without_outputs():
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.slow
def test_it_mends_the_flaw_that_it_finds(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    last = "bddg_training.save_results('results.json', results)"
    notebook.cells.append(nbformat.v4.new_code_cell(last))
    nbclient.execute(notebook, cwd=tmp_path, timeout=1800)

    first, control, mended = load_results(tmp_path / "results.json")
    assert mended.shortfall < min(first.shortfall, control.shortfall) / 2
    assert not mended.search.cut_short
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    pages = [
        output.data["text/html"] for output in outputs if "text/html" in output.get("data", ())
    ]
    assert ["Worst witnesses" in page for page in pages] == [True, True]
