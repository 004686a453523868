"""Run the notebooks and store their outputs in them. `make figures` calls this.

The figures also go to figures/ as PDF, and finished NRG runs to figures/runs/, from where an
interrupted call goes on. Name notebooks on the command line to run only those.
"""

import sys
from pathlib import Path

import nbclient
import nbformat

FOLDER = Path(__file__).parent


def execute(path, working_folder):
    """The notebook with fresh outputs. Progress bars are dropped, and the text around joined."""
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(working_folder)}}
    nbclient.NotebookClient(
        notebook, timeout=None, resources=resources, record_timing=False
    ).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if not out.get("text", "").startswith("\r")]
            for k in range(len(cell.outputs) - 1, 0, -1):
                if cell.outputs[k].get("name") == cell.outputs[k - 1].get("name") == "stdout":
                    cell.outputs[k - 1].text += cell.outputs.pop(k).text
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(FOLDER.glob("*.ipynb")):
        print(path.name, flush=True)
        nbformat.write(execute(path, FOLDER), path)
