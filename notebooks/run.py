"""Runs the notebooks, or those whose names start as given. With --write, keeps their outputs."""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def main():
    # So that the kernel is this interpreter, whatever else Jupyter knows of.
    os.environ["JUPYTER_PATH"] = str(Path(sys.prefix) / "share" / "jupyter")
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    os.environ.pop("MPLBACKEND", None)  # Any other than the kernel's own would lose the plots.
    starts = tuple(name for name in sys.argv[1:] if name != "--write") or ("",)
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        if not path.name.startswith(starts):
            continue
        print(f"Running {path.name}", flush=True)
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=folder)
        for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
            if "Warning:" in output.get("text", "") and output.get("name") == "stderr":
                print(output["text"], file=sys.stderr)
                # The reader should see the warning, but not the path of the file that gave it.
                output["text"] = re.sub(r"(?m)^\S+:\d+: (.*\n)  .*\n", r"\1", output["text"])
        if "--write" in sys.argv:
            for cell in (cell for cell in notebook.cells if "outputs" in cell):
                cell.outputs = [o for o in cell.outputs if o.get("data") != {"text/html": ""}]
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
