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
from bayescure.reporting import numbers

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
        "Crude and Adjusted: events/subjects",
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


def test_the_caption_says_how_to_read_a_nested_effect():
    def caption(formula):
        return bc.tables.coefficients(model(incidence=formula, latency="1").npmle()).attrs[
            "caption"
        ]

    nested = caption("stage / arm")
    assert "within that level" in nested and "multiplies" not in nested
    assert "rows of Treatment alone" not in nested
    assert "multiplies" in caption("stage * arm") and "×" not in caption("smoker * bs(age, df=3)")


def test_under_sampling_weights_table_1_has_the_weighted_balance():
    share = TRIAL.groupby("smoker")["marker"].transform("mean")
    data = TRIAL.assign(w=1 / np.where(TRIAL["marker"], share, 1 - share))
    weighted = model(data, weights="w", weight_type="sampling")
    table = bc.tables.cohort(weighted, by="marker", columns=["smoker"])
    assert table["Weighted SMD"]["Smoker", "No"] == "0.00" != table["SMD"]["Smoker", "No"]
    assert "weighted by w" in bc.tables.coefficients(weighted.npmle()).attrs["caption"]


def test_table_1_of_time_varying_covariates_counts_subjects_as_they_started():
    cohort = bc.datasets.pregnancy_cohort(500, late_exposure=True)
    outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20, id="id")
    rows = bc.split_at(cohort, outcome, exposed="exposure_week")
    table = bc.tables.cohort(bc.PromotionTimeCure(rows, outcome, risk="exposed"))["All"]
    at_entry = (cohort["exposure_week"] <= cohort["entry_week"]).sum()
    assert table["exposed, at the start", "1"].startswith(f"{at_entry} (")
    censored = len(cohort.query("loss == 0 and week < 20"))
    assert table["Outcome", "Censored"].startswith(f"{censored} (")


def test_another_event_does_not_keep_the_first_ones_label():
    cohort = bc.datasets.pregnancy_cohort(500, terminations=True)
    outcome = bc.Outcome("week", "cause", event_value="loss", entry="entry_week", threshold=20)
    loss = bc.PromotionTimeCure(cohort, outcome, risk="exposed", labels={"event": "miscarriage"})
    other = loss.with_event("termination")
    assert "Miscarriage" not in bc.tables.cohort(other).loc["Outcome"].index
    assert "cause-specific" in bc.tables.coefficients(other.npmle()).attrs["caption"]


def test_a_contrasts_table_has_its_numbers_and_tests_the_levels_that_it_compares():
    fit = model(incidence="arm * marker").npmle()
    table = bc.tables.contrast(fit, "arm", ["control", "high"], by="marker", time=24)
    found = fit.contrast("arm", ["control", "high"], by="marker", time=24)
    wanted = found[found["group"] == "marker = 1"].loc["difference", ["estimate", "lower", "upper"]]
    cell = table.loc[("Biomarker", "Positive"), "Difference, points"]
    np.testing.assert_allclose(cell.numbers, 100 * wanted.to_numpy(float))
    p_value = fit.summary().loc[("incidence", "arm[T.high]:marker"), "p_value"]
    assert f"{numbers.p_value(p_value)}, 1 df" in table.attrs["caption"]
    assert table.attrs["title"] == "Standardised risk of relapse by 24 months, by Treatment"
    assert len(bc.tables.contrast(fit, "arm").columns) == 1 + 3 + 2 * 2


def test_latex_has_a_title_above_notes_below_and_fits_the_text():
    latex = bc.tables.cohort(model(), by="arm").to_latex(label="tab:cohort")
    parts = [r"\caption{Characteristics", r"\resizebox", r"\bottomrule", "SMD is", r"\end{table}"]
    places = [latex.index(part) for part in parts]
    assert places == sorted(places) and latex.count("{") == latex.count("}")
