"""Figures as matplotlib users expect them; and, for any formula and labels, nothing lost."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import bayescure as bc
from bayescure.errors import collecting
from bayescure.reporting.plots.at_risk import AtRiskTable

TRIAL = bc.datasets.cancer_trial(500)
OUTCOME = bc.Outcome("months", "relapse")
TICKS = [0, 12, 24, 36, 48, 60]


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return bc.PromotionTimeCure(TRIAL, OUTCOME, risk="C(arm, Treatment('low')) + male").npmle()


def counts(ax):
    ax.figure.canvas.draw()
    texts = ax.findobj(AtRiskTable)[0].get_children()
    return [
        (text.get_position()[0], int(text.get_text()))
        for text in texts
        if text.get_text().isdigit()
    ]


def test_the_numbers_at_risk_follow_ticks_and_limits_whenever_they_are_set(fit):
    wanted = [(time, (TRIAL["months"] >= time).sum()) for time in TICKS]
    before, after = plt.subplots()[1], bc.plot.survival(fit)
    for ax in (before, after):
        ax.set_xticks(TICKS)
    given = bc.plot.kaplan_meier(TRIAL, OUTCOME, ticks=range(0, 61, 12))
    for ax in (bc.plot.survival(fit, ax=before), after, given):
        assert counts(ax) == wanted
        ax.set_xlim(0, 24)
        assert counts(ax) == wanted[:3]
    limited = plt.subplots()[1]
    limited.set_xlim(0, 30)
    assert bc.plot.survival(fit, ax=limited).get_xlim() == (0, 30)


def test_curves_reach_the_end_of_follow_up_and_start_with_the_reference(fit):
    ax = bc.plot.survival(fit, by="arm")
    assert ax.lines[0].get_xdata()[-1] == ax.get_xlim()[1] == TRIAL["months"].max()
    assert ax.get_legend_handles_labels()[1][:3] == ["arm = low", "arm = control", "arm = high"]
    low = fit.standardised(TRIAL["months"].max(), by="arm").query("group == 'arm = low'")
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(low["estimate"].item())


def test_the_kaplan_meier_plot_draws_the_table_and_a_title_clears_its_legend():
    ax = bc.plot.kaplan_meier(TRIAL, OUTCOME, by="smoker", labels=TRIAL.attrs["labels"])
    wanted = bc.kaplan_meier(TRIAL.query("smoker == 0"), OUTCOME)["estimate"]
    np.testing.assert_allclose(ax.lines[0].get_ydata()[1:-1], wanted)
    assert ax.get_legend_handles_labels()[1] == ["Smoker = No", "Smoker = Yes"]
    title = ax.set_title("Relapse")
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y1 <= title.get_window_extent().y0 + 1
    assert title.get_window_extent().y1 <= ax.figure.bbox.y1


def test_subjects_are_named_by_their_index_or_by_what_sets_them_apart(fit):
    rows = pd.DataFrame({"arm": "low", "male": [0, 1]})
    assert bc.plot.survival(fit, rows).get_legend_handles_labels()[1] == ["male = 0", "male = 1"]
    named = bc.plot.survival(fit, rows.set_axis(["Ann", "Bob"]))
    assert named.get_legend_handles_labels()[1] == ["Ann", "Bob"]


def outside(ax):
    """The visible texts that pass the figure's edge. Ticks beyond the limits are not drawn."""
    ax.figure.canvas.draw()
    ticks = [tick for axis in (ax.xaxis, ax.yaxis) for tick in axis.majorTicks + axis.minorTicks]
    drawn = [tick for axis in (ax.xaxis, ax.yaxis) for tick in axis._update_ticks()]
    hidden = {tick.label1 for tick in ticks if tick not in drawn}
    insets = {text for inset in ax.child_axes for text in inset.findobj(Text)}
    edge, texts = ax.figure.bbox.padded(1), set(ax.findobj(Text)) - hidden - insets
    boxes = {t.get_text(): t.get_window_extent() for t in texts if t.get_visible() and t.get_text()}
    return [
        text for text, box in boxes.items() if not all(edge.contains(*p) for p in box.corners())
    ]


TERMS = {
    "arm": ["arm", "C(arm, Treatment('high'))"],
    "stage": ["stage", "C(stage, levels=['III', 'II', 'I'])", "I(stage == 'I')"],
    "age": ["age", "scale(age)", "log2(age)", "bs(age, df=3)", "age + I(age**2)", "I(age > 60)"],
    "smoker": ["smoker", "C(smoker)"],
    "marker": ["marker"],
    "male": ["male"],
}
WORDS = ["Yes", "No", "Group", "age", "Outcome", "a: b", "$5 to $9", "_x", "≥ 65 years"]
WORDS += ["Histologically confirmed involvement of more than four regional lymph nodes"]


def random_model(rng):
    names = rng.choice(list(TERMS), rng.integers(3, 7), replace=False).tolist()
    terms = [str(rng.choice(TERMS[name])) for name in names]
    formula = " + ".join([f"({terms[0]}) {rng.choice(['+', '*'])} ({terms[1]})", *terms[2:]])
    labels = {
        "time": str(rng.choice(WORDS)),
        "event": str(rng.choice(WORDS)),
        "columns": {name: str(rng.choice(WORDS)) for name in names if rng.random() < 0.8},
        "levels": {
            name: {value: str(rng.choice(WORDS)) for value in TRIAL[name].unique()}
            for name in names
            if name != "age" and rng.random() < 0.8
        },
    }
    return names, bc.MixtureCure(TRIAL, OUTCOME, incidence=formula, latency=terms[2], labels=labels)


@pytest.mark.parametrize("seed", range(8))
def test_no_two_rows_or_entries_are_alike_no_variable_is_lost_and_nothing_spills(seed):
    names, model = random_model(np.random.default_rng(seed))
    by, other, *_ = (name for name in names if name != "age")
    with collecting():
        fit = model.npmle()
    first, second = bc.tables.cohort(model, by=by), bc.tables.coefficients(fit)
    for table in (first, second):
        assert table.index.is_unique and table.columns.is_unique
    assert first.index.unique("Variable").size == len(names) - 1 + 3
    assert first.columns.size == TRIAL[by].nunique() + 2
    assert sum("×" not in variable for variable in second.index.unique("Variable")) > len(names)
    slopes = [key for key in fit.summary().index if key[1] != "Intercept"]
    every = bc.plot.forest(fit, exponentiate=False).get_yticklabels()
    assert len({label.get_text() for label in every}) == len(slopes)
    plots = [
        bc.plot.survival(fit, by=by),
        bc.plot.survival(fit, by=by, ax=plt.subplots(figsize=(7, 7))[1]),
        bc.plot.survival(fit, TRIAL.head(3)),
        bc.plot.subgroups(fit, by, by=other),
        bc.plot.forest(fit),
    ]
    for ax in plots:
        entries = [text.get_text() for text in ax.get_legend().get_texts()]
        assert len(set(entries)) == len(entries) and not outside(ax)
