"""Every notebook runs from top to bottom in an empty folder, and is stored with its plots."""

import json
from pathlib import Path

import pytest

pytestmark = pytest.mark.manual

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)


def outputs(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", ())]


def has_plot(notebook):
    return any("image/png" in output.get("data", ()) for output in outputs(notebook))


@each_notebook
def test_notebook_runs(path, tmp_path):
    # Imported here, so that the other tests are collected without the extra `notebooks`.
    import nbformat
    from jupyter_client.kernelspec import KernelSpecManager
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook, kernel_name="python3", timeout=900, force_raise_errors=True, record_timing=False
    )
    # With no installed kernel in sight, "python3" is the running interpreter.
    client.create_kernel_manager().kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    client.execute(cwd=tmp_path, cleanup_kc=True)
    assert has_plot(notebook)
    assert list(tmp_path.iterdir()) == []


@each_notebook
def test_notebook_is_stored_after_one_clean_run(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    counts = [cell["execution_count"] for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert has_plot(notebook)
    assert [x for x in outputs(notebook) if "traceback" in x or x.get("name") == "stderr"] == []
