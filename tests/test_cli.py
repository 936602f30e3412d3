"""The command line and plans, as a user runs them."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import trial
from typer.testing import CliRunner

import bayescure as bc
from bayescure.cli import app
from bayescure.errors import AuditWarning
from bayescure.plans import read_plan

MODELS = Path(__file__).parents[1] / "models"
PLAN = 'model = "promotion"\nrisk = "x"\n[outcome]\ntime = "time"\nevent = "event"\n'
TABLES = ["table-1-cohort.csv", "table-2-ratios.csv"]
OUTPUTS = ["fit.nc", "report.html", "summary.csv", *TABLES]


def run(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


@pytest.fixture
def fit(tmp_path):
    """Runs `bayescure fit` on a plan's text and a frame."""

    def fit(plan=PLAN, data=None, *options, method="npmle", encoding="utf-8"):
        (tmp_path / "plan.toml").write_text(plan, encoding=encoding, newline="\r\n")
        if not isinstance(data, Path):
            (trial(100) if data is None else data).to_csv(tmp_path / "data.csv", index=False)
            data = tmp_path / "data.csv"
        return run(
            "fit",
            tmp_path / "plan.toml",
            data,
            "--out",
            tmp_path / "out",
            "--method",
            method,
            *options,
        )

    return fit


def summary(folder):
    return pd.read_csv(folder / "out" / "summary.csv", index_col=["part", "term"])


def test_abortion_with_default_settings(fit, shared, tmp_path):
    plan = 'model = "mixture"\nincidence = "group"\nlatency = "group"\n[outcome]\ntime = "exit"\n'
    plan += 'event = "cause"\nevent_value = 3\nentry = "entry"\nthreshold = 20\n'
    result = fit(plan, shared / "abortion.csv", "--seed", 1, "--no-report", method="nuts")
    effect = summary(tmp_path).loc["incidence", "group"]
    assert effect["estimate"] == pytest.approx(1.309, abs=0.1)
    assert effect["se"] == pytest.approx(0.25, abs=0.02)
    assert list(effect.index) == [
        "estimate",
        "se",
        "lower",
        "upper",
        "r_hat",
        "ess_bulk",
        "ess_tail",
    ]
    assert "148 entered at or after the threshold" in result.stdout
    assert result.stderr.count("Warning") == 1 and "resolution = 1" in result.stderr


def test_the_demo_writes_all_three_outputs(tmp_path, posterior):
    result = run("demo", "--out", tmp_path / "out", "--no-sensitivity")
    assert "simulated" in result.stdout and "Sampling" in result.stderr
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == OUTPUTS
    np.testing.assert_allclose(summary(tmp_path), posterior.summary())
    assert bc.load(tmp_path / "out" / "fit.nc").summary().equals(posterior.summary())


@pytest.mark.parametrize(
    ("paper", "method", "settings"),
    [
        ("hou", "npmle", ["--n", 1000]),
        ("piao", "npmle", ["--n", 600, "--set", "entry=weibull"]),
        ("liu", "npmle", ["--n", 200]),
        ("wu", "mle", ["--n", 500]),
        ("wu", "map", ["--n", 500]),
    ],
)
def test_each_papers_plan_recovers_its_design(fit, tmp_path, paper, method, settings):
    assert run("simulate", paper, *settings, "--out", tmp_path / "cohort.csv").exit_code == 0
    plan = (MODELS / f"{paper}.toml").read_text("utf-8")
    assert (
        fit(plan, tmp_path / "cohort.csv", "--seed", 1, "--no-report", method=method).exit_code == 0
    )
    truth = getattr(bc.simulation, paper)().truth
    slopes = summary(tmp_path).query("term.str.startswith('Z')")
    wanted = [truth[":".join(key)] for key in slopes.index]
    assert ((slopes["estimate"] - wanted).abs() < 3 * slopes["se"]).all() and wanted


def test_mohammads_plan_gives_the_reference(fit, shared, reference, tmp_path):
    fit((MODELS / "mohammad.toml").read_text("utf-8"), shared / "e1684.csv", "--no-report")
    found, wanted = summary(tmp_path).loc["incidence"], reference["e1684_npmle"]["incidence"]
    assert found["estimate"].to_dict() == pytest.approx(wanted, abs=1e-5)


def test_a_plans_priors_baseline_and_weights_reach_the_model(fit, tmp_path):
    plan = 'weights = "w"\nbackground_hazard = "rate"\n' + PLAN
    plan += '[baseline]\ntype = "weibull"\n[priors]\n"risk:x" = { ratio_between = [0.9, 1.1] }\n'
    data = trial(100).assign(w=2, rate=0.01)
    fit(plan, data, "--no-report", method="map")
    priors = {"risk:x": bc.Prior.ratio_between(0.9, 1.1)}
    options = {
        "weights": "w",
        "background_hazard": "rate",
        "baseline": bc.Weibull(),
        "priors": priors,
    }
    with pytest.warns(AuditWarning, match="the prior that you gave"):
        direct = bc.PromotionTimeCure(data, bc.Outcome("time", "event"), risk="x", **options).map()
    np.testing.assert_allclose(summary(tmp_path), direct.summary(), rtol=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_plans_from_windows_editors_load(fit, encoding, quick_report):
    assert fit("# é\n" + PLAN, encoding=encoding).exit_code == 0


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (PLAN.replace("risk", "risks"), "Unknown key 'risks' in the plan. Did you mean 'risk'?"),
        (PLAN + "treshold = 4", "Did you mean 'threshold'?"),
        (PLAN.replace('"x"', "x"), "not valid TOML"),
        (PLAN.replace('"x"', '"age"'), "There is no column 'age'"),
        (PLAN.replace('"x"', "\"I(open('f'))\""), "may use only"),
        (PLAN + '[priors]\nrisk = { distribution = "Gauss" }', "Unknown prior distribution"),
        (PLAN + '[priors]\n"risk:y" = { ratio_between = [1, 2] }', "no prior named 'risk:y'"),
        (PLAN + "[npmle]\nvariance = 3", "Unknown variance 3"),
        (PLAN.replace('"x"', "“x”"), "line 2 has '“' (left double quotation mark)"),
        ('model = "mixture"', "needs an [outcome] table"),
    ],
)
def test_a_fault_is_one_line_and_a_failing_status(fit, plan, message):
    result = fit(plan)
    assert result.exit_code == 1
    assert message in result.stderr
    assert result.stderr.startswith("Error: ") and result.stderr.count("\n") == 1


def test_an_estimate_that_did_not_converge_has_its_own_status(fit, tmp_path):
    data = trial(100)
    data.loc[data["x"] == 1, "event"] = False
    result = fit(PLAN, data)
    assert result.exit_code == 3
    assert "Warning: There is no finite estimate" in result.stderr
    assert "no finding to report" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_name_cannot_become_a_spreadsheet_formula(fit, tmp_path, quick_report):
    fit(PLAN.replace('"x"', '"`=1+1` + `@z`"'), trial(100).rename(columns={"x": "=1+1", "z": "@z"}))
    assert summary(tmp_path).loc["risk"].index.tolist() == ["Intercept", "'=1+1", "'@z"]


def test_an_interrupted_report_leaves_the_new_fit_and_no_stale_report(
    fit, tmp_path, monkeypatch, quick_report
):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    fit()
    monkeypatch.setattr(bc, "report", interrupt)
    assert fit(PLAN, trial(150)).exit_code != 0
    assert sorted(os.listdir(tmp_path / "out")) == ["fit.nc", "summary.csv"]
    assert "150 analysed" in repr(bc.load(tmp_path / "out" / "fit.nc"))


@pytest.fixture
def quick_report(monkeypatch):
    monkeypatch.setattr(bc, "report", lambda _, path, **__: path.write_text("report"))


def test_a_plan_pasted_from_a_web_page_is_read(tmp_path):
    pasted = PLAN.replace(" ", "\xa0").replace("[outcome]", "\u200b[outcome]\u2003# it's “é”")
    (tmp_path / "plan.toml").write_text(pasted.replace('"time"', "'a\xa0#b'"), "utf-8")
    assert read_plan(tmp_path / "plan.toml").arguments["outcome"] == bc.Outcome("a\xa0#b", "event")


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_input_is_never_overwritten(fit, tmp_path, name):
    (tmp_path / "out").mkdir()
    trial(100).to_csv(tmp_path / "out" / name, index=False)
    before = (tmp_path / "out" / name).read_bytes()
    (tmp_path / "alias").symlink_to(tmp_path / "out")
    result = fit(PLAN, tmp_path / "alias" / name)
    assert result.exit_code == 1 and "it is an input" in result.stderr
    assert (tmp_path / "out" / name).read_bytes() == before


def test_a_failed_report_keeps_the_fit_and_can_be_made_from_it(fit, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError("No space left.")

    monkeypatch.setattr(bc, "report", fail)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "fit.nc").write_text("earlier")
    result = fit()
    assert result.exit_code == 1 and "No space left. summary.csv and fit.nc are in" in result.stderr
    assert str(bc.load(tmp_path / "out" / "fit.nc")).splitlines()[0] in result.stdout
    monkeypatch.undo()
    assert run("report", tmp_path / "out" / "fit.nc", "--export", tmp_path / "parts").exit_code == 0
    assert sorted(os.listdir(tmp_path / "out")) == ["fit.nc", "report.html", "summary.csv"]
    assert next(tmp_path.glob("parts/*-survival.svg")).read_text("utf-8").count("<svg") == 1
    assert pd.read_csv(next(tmp_path.glob("parts/*-coefficients.csv"))).columns[0] == "Part"


def test_the_report_can_be_left_out(tmp_path):
    assert run("demo", "--method", "npmle", "--no-report", "--out", tmp_path).exit_code == 0
    assert sorted(os.listdir(tmp_path)) == ["fit.nc", "summary.csv", *TABLES]


def test_a_plan_asks_the_reports_questions_and_flags_override_them(fit, tmp_path):
    plan = PLAN.replace('"x"', '"x + z"') + '[report]\ncontrast = "z"\nvalues = [0, 1]\ntime = 1\n'
    plan += 'title = "Mine"\nsubgroups = ["x"]\n[labels]\ncolumns = { x = "Smoker", z = "Score" }'
    shown = " ".join(fit(plan).stdout.split())
    assert (
        "by time 1 is" in shown and "with Score = 1" in shown and "Hazard ratio (95% CI)" in shown
    )
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<h1>Mine</h1>" in page and "<h2>Subgroups</h2>" in page
    ratios = pd.read_csv(tmp_path / "out" / TABLES[1])
    assert ratios["Variable"].tolist() == ["Overall", "Smoker", "Smoker", "Score"]
    assert "with Smoker = 1" in " ".join(
        fit(plan, None, "--contrast", "x", "--no-report").stdout.split()
    )


def test_a_mistaken_question_is_refused_before_the_fit(fit, tmp_path):
    for line in ('contrast = "y"', 'subgroups = ["y"]', "prob = 95", "title = 3", "colour = 1"):
        assert fit(f"{PLAN}[report]\n{line}").exit_code == 1
        assert not (tmp_path / "out" / "fit.nc").exists()


def test_a_warning_is_printed_once_with_a_remedy_for_the_plan(fit):
    data = trial(400).assign(time=lambda rows: np.ceil(rows["time"]))
    result = fit(PLAN, data, "--no-report")
    assert "resolution = 1 and rounding = ... under [outcome]" in result.stderr
    assert "Outcome(" not in result.output and "Warning:" not in result.stdout


@pytest.fixture
def start(tmp_path):
    """Starts `bayescure fit` in its own process, with a stand-in for the slow report."""

    def start(report="path.write_text('report')", **options):
        (tmp_path / "plan.toml").write_text(PLAN)
        data = trial(100).assign(x=lambda d: np.where(d["x"], "≥32", "<32"))
        data.to_csv(tmp_path / "data.csv", index=False)
        code = "import bayescure as bc; from bayescure import cli\n"
        code += f"bc.report = lambda _, path, **__: {report}; cli.main()"
        files = [tmp_path / "plan.toml", tmp_path / "data.csv", "--out", tmp_path / "out"]
        command = [sys.executable, "-c", code, "fit", *files, "--method", "npmle"]
        return subprocess.Popen(command, cwd=MODELS.parent, stdout=subprocess.PIPE, **options)

    return start


def test_the_table_prints_under_any_console_encoding(start):
    with start(env=os.environ | {"PYTHONIOENCODING": "cp1252"}) as child:
        assert b"x[T.\\u226532]" in child.stdout.read()
    assert child.returncode == 0


def test_a_closed_pipe_does_not_lose_the_fit(start, tmp_path):
    with start(stderr=subprocess.STDOUT) as child:
        child.stdout.close()
    assert (child.returncode, sorted(os.listdir(tmp_path / "out"))) == (0, OUTPUTS)


PAUSE = "(print('writing', flush=True), input())"


def test_sigterm_leaves_only_what_was_published(start, tmp_path):
    with start(PAUSE, stdin=subprocess.PIPE) as child:
        assert (
            child.stdout.readline() == b"writing\n"
        )  # Nothing is printed before the fit is saved.
        assert (tmp_path / "out" / "fit.nc").exists() and list(tmp_path.glob("out/.*"))
        child.terminate()
        assert child.wait() == 128 + signal.SIGTERM
    assert sorted(os.listdir(tmp_path / "out")) == ["fit.nc", "summary.csv"]


def test_the_next_run_clears_up_after_a_killed_one_only(start, fit, tmp_path, quick_report):
    with start(PAUSE, stdin=subprocess.PIPE) as child:
        child.stdout.readline()
        assert fit().exit_code == 0 and list(tmp_path.glob("out/.*"))
        child.kill()
    assert fit().exit_code == 0
    assert sorted(os.listdir(tmp_path / "out")) == OUTPUTS


def test_what_was_skipped_in_the_file_is_in_the_report(fit, tmp_path):
    (tmp_path / "titled.csv").write_text("Cohort export\n" + trial(100).to_csv(index=False))
    assert fit(PLAN, tmp_path / "titled.csv").stderr.count("Cohort export") == 1
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "the text above it was skipped" in page and "Cohort export" not in page


def test_an_unwritable_folder_is_found_before_sampling(fit, tmp_path):
    (tmp_path / "out").write_text("a file")
    result = fit(method="nuts")
    assert result.exit_code == 1
    assert result.stderr.startswith("Error: Cannot write to")


def test_the_module_runs_and_simulates_to_standard_output():
    command = [sys.executable, "-m", "bayescure", "simulate", "liu", "--n", "5"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert (lines[0], len(lines)) == ("Z,lower,upper", 6)
    assert "Did you mean 'slope'" in run("simulate", "liu", "--set", "slop=1").stderr


THREE_CAUSES = """
model = "mixture"
incidence = "group"
latency = "group"
outcome = { time = "exit", event = "cause", entry = "entry", resolution = 1, rounding = "down" }
causes = { termination.event_value = 1, birth.event_value = 2, loss.event_value = 3 }
"""


@pytest.mark.slow
@pytest.mark.parametrize("method", ["npmle", "nuts"])
def test_three_causes_of_pregnancy_outcome_agree_with_aalen_johansen(fit, shared, tmp_path, method):
    data = shared / "abortion.csv"
    assert fit(THREE_CAUSES, data, "--no-sensitivity", method=method).exit_code == 0
    result = bc.load(next(tmp_path.rglob("fit.nc")))
    outcome = bc.Outcome("exit", "cause", entry="entry", resolution=1, rounding="down")
    causes = {"termination": 1, "birth": 2, "loss": 3}
    own = bc.aalen_johansen(bc.read_table(data), outcome, causes, by="group")
    own = own.groupby(["group", "cause"]).last()
    found = result.cumulative_incidence({"group": [0, 1]}, 45).set_index(["group", "cause"])
    gaps = found["estimate"].sort_index().to_numpy() - own["estimate"].to_numpy()
    assert (np.abs(gaps) < 1.5 * own["se"].to_numpy()).all()
