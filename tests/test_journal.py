"""What a journal needs of the plots and the report: labels, numbers at risk, files; and plans."""

import html
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayescure as bc
from bayescure.cli import app
from bayescure.errors import collecting
from bayescure.reporting.numbers import with_interval
from bayescure.reporting.plots.at_risk import AtRiskTable
from bayescure.reporting.plots.risk_set import RiskSet

WITHOUT_REPORT = ["fit.nc", "summary.csv", "table-1-cohort.csv", "table-2-ratios.csv"]
PLANS = Path(__file__).parents[1] / "models"
OUTCOME = bc.Outcome("week", "loss", entry="entry_week", threshold=20)


@pytest.fixture(scope="module")
def labelled(cohort):
    data = cohort.assign(
        arm=np.array(["a", "b", "c"])[cohort.index % 3], drug=cohort["exposed"] > 0
    )
    levels = {"drug": {False: "Control", True: "Coumarin"}, "arm": {"a": "Alpha", "b": "Beta"}}
    labels = {"time": "Weeks of gestation", "columns": {"arm": "Clinic"}, "levels": levels}
    formula = "drug + C(arm, Treatment('c'))"
    return bc.MixtureCure(data, OUTCOME, incidence=formula, labels=labels).npmle()


def test_the_numbers_at_risk_allow_for_entry(labelled, cohort):
    ax = bc.plot.survival(labelled, by="drug")
    assert ax.get_xlabel() == "Weeks of gestation"
    shown = {text.get_text() for text in ax.findobj(AtRiskTable)[0].get_children()}
    assert {"drug = Control", "drug = Coumarin"} <= shown
    for tick in (tick for tick in ax.get_xticks() if 4 < tick <= 20):
        followed = cohort[(cohort["entry_week"] < tick) & (cohort["week"] >= tick)]
        assert {f"{count:,}" for count in followed["exposed"].value_counts()} <= shown
    plt.close(ax.figure)


def test_a_saved_fits_report_has_its_labels_and_exports_each_figure_and_table(labelled, tmp_path):
    labelled.save(tmp_path / "fit.nc")
    command = ["report", str(tmp_path / "fit.nc"), "--export", str(tmp_path / "parts")]
    (stale := tmp_path / "parts" / "99-hazard.svg").parent.mkdir()
    stale.touch()
    done = CliRunner().invoke(app, command)
    assert done.exit_code == 0 and "also holds '99-hazard.svg', which" in done.output
    stale.unlink()
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    for words in ("drug: Coumarin vs Control", "Clinic: Alpha vs c", "Clinic: Beta vs c"):
        assert words in page
    assert "Outcome(" not in page
    files = {path.name: path for path in (tmp_path / "parts").iterdir()}
    assert files.keys() == set(re.findall(r'download="(.*?)"', page))
    assert all(
        "<svg" in path.read_text("utf-8") for path in files.values() if path.suffix == ".svg"
    )
    table = next(pd.read_csv(path) for name, path in files.items() if "coefficients.csv" in name)
    np.testing.assert_allclose(table["Coefficient: lower"], labelled.summary()["lower"], rtol=1e-6)
    assert "95%" in table["Note"][0]


@pytest.mark.parametrize("rounding", ["up", "nearest", "down"])
def test_numbers_at_risk_at_rounded_times_are_a_plain_count(cohort, rounding):
    cut = {"up": np.ceil, "nearest": np.round, "down": np.floor}[rounding]
    data = cohort.assign(week=cut(cohort["week"]))[lambda rows: rows["week"] > rows["entry_week"]]
    outcome = bc.Outcome("week", "loss", entry="entry_week", resolution=1, rounding=rounding)
    with collecting():
        problem, weeks = bc.MixtureCure(data, outcome)._problem, np.array([8, 10, 12])
    counted = [((data["entry_week"] < week) & (data["week"] >= week)).sum() for week in weeks]
    assert RiskSet.of(problem.cohort, problem.specification.outcome).at(weeks).tolist() == counted


def test_numbers_at_risk_count_every_cause_alike(real):
    outcome = bc.Outcome("exit", "cause", event_value=3, entry="entry", threshold=20, resolution=1)
    data = real("abortion")
    model = bc.PromotionTimeCure(data, outcome)
    ax = bc.plot.cumulative_incidence(
        bc.CompetingRisks({"a": model, "b": model.with_event(1)}).npmle()
    )
    counted = {str(len(data.query(f"entry < {week} <= exit"))) for week in (8, 12, 16)}
    assert counted <= {text.get_text() for text in ax.findobj(AtRiskTable)[0].get_children()}
    plt.close(ax.figure)


def test_the_cured_are_not_called_censored(real):
    outcome = bc.Outcome("exit", "cause", event_value=3, entry="entry", threshold=20, resolution=1)
    data = real("abortion")
    model = bc.MixtureCure(data, outcome)
    assert f"{len(data.query('cause == 1 and exit < 20'))} with cause = 1" in str(model)
    assert "cause = 2" not in str(model)
    assert "Net: cause = 1 counts as" in model.npmle().standardised().attrs["caption"]


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ((-0.045, -0.089, -0.0003), "−4.5 (−8.9 to −0.03)"),
        ((0.459, 7e-10, 0.974), "45.9 (<\u00a00.001 to 97.4)"),
    ],
)
def test_a_limit_near_zero_is_readable(numbers, words):
    row = dict(zip(("estimate", "lower", "upper"), numbers, strict=True))
    assert with_interval(row, percent=True) == words


def run(plan, data, folder, *options):
    data.to_csv(folder / "data.csv", index=False)
    command = ["fit", plan, folder / "data.csv", "--out", folder / "out", "--no-report", *options]
    result = CliRunner().invoke(app, [*map(str, command), "--seed", "1", "--quiet"])
    assert result.exit_code == 0, result.output
    assert sorted(path.name for path in (folder / "out").iterdir()) == WITHOUT_REPORT
    return bc.load(folder / "out" / "fit.nc")


def test_the_plan_of_competing_risks_finds_the_truth(tmp_path):
    cohort = bc.datasets.pregnancy_cohort(terminations=True)
    fit = run(PLANS / "competing-risks.toml", cohort, tmp_path)
    risk = fit.contrast("exposed", cause="loss").iloc[1]
    assert abs(risk["estimate"] - cohort.attrs["truth"]["loss:risk, exposed = 1"]) < 3 * risk["se"]


def test_so_does_that_of_a_life_table(tmp_path):
    bc.datasets.life_table().to_csv(tmp_path / "rates.csv", index=False)
    plan, cohort = (
        shutil.copy(PLANS / "relative-survival.toml", tmp_path),
        bc.datasets.registry_cohort(),
    )
    for key, row in run(plan, cohort, tmp_path, "--method", "mle").summary().iterrows():
        assert abs(row["estimate"] - cohort.attrs["truth"][":".join(key)]) < 3 * row["se"]


def test_a_plan_splits_as_split_at_does(tmp_path):
    (plan := tmp_path / "plan.toml").write_text(
        'model = "promotion"\nrisk = "exposed"\nsplit.exposed = "exposure_week"\n'
        '[outcome]\ntime = "week"\nevent = "loss"\nentry = "entry_week"\nthreshold = 20\nid = "id"'
    )
    cohort = bc.datasets.pregnancy_cohort(late_exposure=True)
    outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20, id="id")
    rows = bc.split_at(cohort, outcome, exposed="exposure_week")
    wanted = bc.PromotionTimeCure(rows, outcome, risk="exposed").npmle().log_likelihood
    assert run(plan, cohort, tmp_path, "--method", "npmle").log_likelihood == pytest.approx(wanted)
