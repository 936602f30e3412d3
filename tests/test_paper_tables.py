"""Tables 1 and 2, against plain counts and the summary; and their text in every format."""

import io
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import bayescure as bc
from bayescure.errors import collecting

TRIAL = bc.datasets.cancer_trial(700)
OUTCOME = bc.Outcome("months", "relapse")


def model(data=TRIAL, incidence="arm + smoker + stage + age", **options):
    options = {"latency": "arm", "labels": TRIAL.attrs["labels"]} | options
    return bc.MixtureCure(data, OUTCOME, incidence=incidence, **options)


def test_table_1_has_plain_counts_missing_values_and_standardised_differences():
    data = TRIAL.assign(weight=(70.0 + TRIAL.index % 30).where(TRIAL.index % 7 > 0))
    table = bc.tables.cohort(model(data), by="marker", columns=["smoker", "age", "stage", "weight"])
    one, other = (data[data["marker"] == k] for k in (0, 1))
    own = table["Biomarker = Positive"]
    assert own["Subjects", ""] == str(len(other))
    assert own["Smoker", "Yes"] == f"{other['smoker'].sum()} ({other['smoker'].mean():.1%})"
    assert own["Outcome", "Relapse"].startswith(f"{other['relapse'].sum()} (")
    assert own["weight", "missing"] == str(other["weight"].isna().sum())
    quartiles = np.quantile(other["age"], [0.5, 0.25, 0.75], method="inverted_cdf")
    assert own["Age", "median (quartiles)"] == "{} ({} to {})".format(*quartiles)
    age = (one["age"].mean() - other["age"].mean()) / np.sqrt(
        (one["age"].var() + other["age"].var()) / 2
    )
    p, q = one["smoker"].mean(), other["smoker"].mean()
    smoker = (p - q) / np.sqrt((p * (1 - p) + q * (1 - q)) / 2)
    shares = [
        each["stage"].value_counts(normalize=True).sort_index().to_numpy()[:2]
        for each in (one, other)
    ]
    pooled, gap = sum(np.diag(s) - np.outer(s, s) for s in shares) / 2, shares[0] - shares[1]
    stage = np.sqrt(gap @ np.linalg.solve(pooled, gap))
    assert [s for s in table["SMD"] if s][:3] == [f"{abs(v):.2f}" for v in (smoker, age, stage)]


def test_counts_give_the_tables_of_their_subjects():
    columns = ["arm", "smoker", "months", "relapse"]
    data = TRIAL.assign(months=np.ceil(TRIAL["months"] / 6) * 6)[columns]
    counted = data.value_counts().rename("n").reset_index().query("n > 0")
    outcome = bc.Outcome("months", "relapse", resolution=6, rounding="up")
    each = [
        bc.PromotionTimeCure(rows, outcome, risk="arm + smoker", weights=weights).npmle()
        for rows, weights in ((data, None), (counted, "n"))
    ]
    for make in (bc.tables.coefficients, lambda fit: bc.tables.cohort(fit, by="arm")):
        assert make(each[0]).to_csv() == make(each[1]).to_csv()


def test_table_2_has_reference_rows_counts_and_the_summarys_ratios():
    fit = model(incidence="arm + smoker + C(stage, Treatment('III')) + age").npmle()
    table, ratios = bc.tables.coefficients(fit), fit.summary(exponentiate=True)
    incidence, latency = "Incidence odds ratio (95% CI)", "Latency hazard ratio (95% CI)"
    assert list(table.columns) == ["Events/subjects", incidence, latency]
    assert list(table.loc["Stage"].index) == ["III", "I", "II"]
    assert (
        table.loc[("Stage", "III"), incidence]
        == table.loc[("Smoker", "No"), incidence]
        == "Reference"
    )
    smokers = TRIAL.query("smoker == 1")
    assert (
        table.loc[("Smoker", "Yes"), "Events/subjects"]
        == f"{smokers['relapse'].sum()}/{len(smokers)}"
    )
    wanted = "{estimate:.2f} ({lower:.2f} to {upper:.2f})".format(
        **ratios.loc["latency", "arm[T.high]"]
    )
    assert table.loc[("Treatment", "High dose"), latency] == wanted
    assert table.loc[("Age", "per year"), latency] == ""


def test_fits_stand_side_by_side_each_with_its_own_reference_scale_and_counts():
    fits = {
        "Crude": model(incidence="arm", latency="1").npmle(),
        "Adjusted": model(
            incidence="C(arm, Treatment('high')) + smoker", baseline=bc.LogNormal()
        ).mle(),
        "Men": model(TRIAL.query("male == 1"), incidence="arm", latency="1").npmle(),
    }
    table = bc.tables.coefficients(fits)
    assert [name for name in table if "events" in name] == [
        "Crude: events/subjects",
        "Men: events/subjects",
    ]
    assert (
        table.loc[("Treatment", "High dose"), "Adjusted: incidence odds ratio (95% CI)"]
        == "Reference"
    )
    assert (
        table.loc[("Treatment", "Control"), "Adjusted: latency time ratio (95% CI)"] == "Reference"
    )


def test_a_curve_and_a_time_varying_effect_are_never_shown_as_one_ratio():
    with collecting():
        fit = model(incidence="bs(age, df=3)", latency="smoker + male", shape="smoker").mle()
    table = bc.tables.coefficients(fit)
    assert all(level.startswith("at ") for level in table.loc["Age"].index)
    assert (
        table.iloc[:, -1]["Smoker", "Yes"] == "varies with time" != table.iloc[:, -1]["Male", "Yes"]
    )
    assert not any("Age" in label.get_text() for label in bc.plot.forest(fit).get_yticklabels())


def test_users_text_stays_text_in_every_format(tmp_path):
    name, level = "=SUM(A1) <b>*x*</b> | $5 & 10%_a", "@{cmd}\\input [1]"
    labels = {"columns": {"smoker": name}, "levels": {"smoker": {0: "-", 1: level}}}
    fit = model(incidence="smoker", latency="1", labels=labels).npmle()
    for table in (bc.tables.coefficients(fit), bc.tables.cohort(fit)):
        cells = pd.read_csv(io.StringIO(table.to_csv()), dtype=str).to_numpy().ravel().tolist()
        assert {f"'{name}", f"'{level}", "'-"} <= set(cells)
        page = MarkdownIt("commonmark").enable("table").render(table.to_markdown())
        for html in (page, table._repr_html_()):
            assert "&lt;b&gt;*x*&lt;/b&gt; | $5" in html and level in html
        latex = table.to_latex()
        assert (
            r"\$5 \& 10\%\_a" in latex
            and r"\textbackslash{}input" in latex
            and "\\input" not in latex
        )
        table.to_docx(tmp_path / "table.docx")
        document = docx.Document(tmp_path / "table.docx")
        assert {name, level} <= {cell.text for row in document.tables[0].rows for cell in row.cells}
        assert document.paragraphs[-1].text == table.attrs["caption"]


def test_any_table_goes_to_word(tmp_path):
    summary = model().npmle().summary()
    summary.to_docx(tmp_path / "summary.docx")
    assert zipfile.is_zipfile(tmp_path / "summary.docx")
    head, first, *_ = docx.Document(tmp_path / "summary.docx").tables[0].rows
    assert [cell.text for cell in head.cells] == ["part", "term", *summary.columns]
    assert float(first.cells[2].text) == pytest.approx(summary["estimate"].iloc[0], rel=1e-3)


@pytest.mark.parametrize("formula", ["smoker * bs(age, df=3)", "smoker + smoker:bs(age, df=3)"])
def test_an_effect_that_varies_along_a_spline_has_no_ratio(formula):
    fit = model(incidence=formula, latency="1").npmle()
    table = bc.tables.coefficients(fit)
    assert table.iloc[:, 1]["Smoker", "Yes"] == "depends on Age" and "basis" not in table.to_csv()
    assert bc.plot.forest(fit).get_xscale() == "linear"


def test_the_caption_says_where_a_main_effect_holds():
    fit = model(incidence="smoker * scale(age) + stage * marker", latency="1").npmle()
    caption = bc.tables.coefficients(fit).attrs["caption"]
    for words in ("Age is at its mean", "Smoker = No", "Stage = I.", "Biomarker = Negative"):
        assert f"alone hold where {words}" in caption
