"""What a report costs, and the command line at registry size."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import bayescure as bc
from bayescure.errors import collecting
from bayescure.simulation import hou
from benchmarks.measure import Rows, alone, timed, verdict
from validation.pages import ROOT


def _report(rows: int, method: str) -> tuple[float, float]:
    design = hou(rows)
    model = design.model(design.simulate(1))
    with tempfile.TemporaryDirectory() as folder, collecting():
        options = {"seed": 1, "progress": False}
        fitting, fit = timed(lambda: getattr(model, method)(**options), 3)
        page = Path(folder, "page.html")
        return fitting, timed(lambda: bc.report(fit, page, progress=False), 3)[0]


def _command_line() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        hou(1_000_000).simulate(1).to_csv(data := Path(folder, "cohort.csv"), index=False)
        command = [sys.executable, "-m", "bayescure", "fit", ROOT / "models" / "hou.toml", data]
        command += ["--method", "npmle", "--out", folder]
        seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def costs() -> Rows:
    fit, report = alone(_report, 10_000, "fit")
    npmle, (seconds, memory) = alone(_report, 50_000, "npmle")[1], alone(_command_line)
    cases = {
        "A posterior's, with prior sensitivity, 10,000 rows": (
            f"{report:.1f} s, against {fit:.1f} s for the fit",
            verdict("5 fits", report <= 5 * fit),
        ),
        "An NPMLE's, 50,000 rows": (f"{npmle:.1f} s", verdict("9 s", npmle <= 9)),
        "`bayescure fit --method npmle`, from a CSV file of a million rows to the report": (
            f"{seconds:.0f} s, {memory:.0f} MB",
            "",
        ),
    }
    return [{"report": name, "result": a, "target": b} for name, (a, b) in cases.items()]
