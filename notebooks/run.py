"""Runs every notebook in a scratch folder. With --write, keeps their new outputs."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def main():
    # So that the kernel is this interpreter, whatever else Jupyter knows of.
    os.environ["JUPYTER_PATH"] = str(Path(sys.prefix) / "share" / "jupyter")
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        print(f"Running {path.name}", flush=True)
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=folder)
        for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
            if "Warning:" in output.get("text", "") and output.get("name") == "stderr":
                print(output["text"], file=sys.stderr)
                if "--write" in sys.argv:  # A warning's text holds a path of this machine.
                    raise SystemExit(f"{path.name} gave a warning, so it was not written.")
        if "--write" in sys.argv:
            for cell in (cell for cell in notebook.cells if "outputs" in cell):
                cell.outputs = [o for o in cell.outputs if o.get("data") != {"text/html": ""}]
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
