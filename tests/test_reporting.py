"""Plots and the report: what they draw and say."""

import html
import io
import re

import numpy as np
import pytest
from cohorts import ENTERED, TIMES, WINDOWS, build, every_kind, misfit, piao, trial
from matplotlib.figure import Figure

import bayescure as bc
from bayescure.reporting.numbers import with_interval


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def sensitivity(posterior):
    return bc.prior_sensitivity(posterior, ["sceptical"], progress=False)


def line(ax, label):
    return next(each.get_data() for each in ax.lines if each.get_label() == label)


def text_of(path):
    page = re.sub(r"<style>.*?</style>|<[^>]+>", " ", path.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(page).split())


def test_the_survival_plot_is_the_populations_curve_over_kaplan_meier(posterior, cohort, ax):
    assert bc.plot.survival(posterior, by="exposed", ax=ax) is ax
    outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20)
    limit = bc.kaplan_meier(cohort, outcome, by="exposed").query("group == 1")["estimate"].iloc[-1]
    assert line(ax, "exposed = 1")[1][-1] == pytest.approx(limit, abs=0.015)
    assert ax.lines[3].get_ydata()[-1] == pytest.approx(limit)
    assert ax.get_xlabel() == "week"
    assert "95%" in ax.get_ylabel()


def test_many_subjects_share_curves_without_moving_the_average(ax):
    data = trial(3000)
    fit = build("mixture", data, TIMES).mle()
    bc.plot.survival(fit, times=[0.5, 1, 9], ax=ax)
    exact = fit.survival(data, [0.5, 1, 9]).groupby("time")["estimate"].mean()
    np.testing.assert_allclose(line(ax, "Everyone")[1], exact, atol=1e-3)


def test_the_hazard_plot_is_the_slope_of_the_survival_plot(model, ax):
    """Of an estimate, since a difference of two close posterior medians is mostly noise."""
    fit, other = model.mle(), Figure().subplots()
    bc.plot.hazard(fit, times=[10], ax=ax)
    bc.plot.survival(fit, times=[9.9, 10.1], ax=other)
    slope = -np.diff(np.log(line(other, "Everyone")[1]))[0] / 0.2
    assert line(ax, "Everyone")[1][0] == pytest.approx(slope, rel=0.005)


def test_subjects_curves_are_labelled_by_their_covariates(estimate, ax):
    subjects = {"exposed": [0, 1], "age": [30, 40]}
    bc.plot.survival(estimate, subjects, times=[10, 15], ax=ax)
    wanted = estimate.survival(subjects, [10, 15])["estimate"][2:]
    np.testing.assert_allclose(line(ax, "exposed = 1, age = 40")[1], wanted)
    with pytest.raises(bc.ModelError, match="jumps, not a rate"):
        bc.plot.hazard(estimate, ax=ax)


def test_the_forest_has_both_fits_on_the_ratio_scale(posterior, estimate, ax):
    bc.plot.forest(posterior, estimate, ax=ax)
    np.testing.assert_allclose(
        line(ax, "npmle")[0], np.exp(estimate.summary()["estimate"].iloc[1:])
    )
    assert ax.get_xscale() == "log"
    assert ax.get_yticklabels()[0].get_text() == "exposed: 1 vs 0 (incidence)"


def test_prior_and_posterior_are_densities(posterior, ax):
    bc.plot.prior_posterior(posterior, "latency:exposed", ax=ax)
    grid, density = line(ax, "Posterior")
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.01)
    assert np.interp(0, *line(ax, "Prior")) == pytest.approx(
        1 / (2.5 * np.sqrt(2 * np.pi)), rel=0.12
    )


def test_the_sensitivity_plot_shows_the_shifts(sensitivity, ax):
    assert sensitivity.plot(ax=ax) is ax
    np.testing.assert_allclose(
        line(ax, "sceptical")[0], sensitivity.table["shift"].xs("sceptical", level=1)
    )


def test_the_predictive_and_entry_plots(estimate, model, cohort, ax):
    check, other = bc.checks.predictive(estimate, replicates=20), Figure().subplots()
    np.testing.assert_array_equal(
        line(bc.plot.predictive(check, ax=ax), "Observed")[1], check.table["observed"]
    )
    times, at_risk = line(bc.plot.entry(model, ax=other), "At risk")
    assert (
        at_risk[150] == ((cohort["entry_week"] < times[150]) & (times[150] <= cohort["week"])).sum()
    )


def test_the_report_leads_with_the_finding_and_covers_the_guidelines(
    posterior, sensitivity, tmp_path
):
    path = bc.report(posterior, tmp_path / "report.html", sensitivity=sensitivity, progress=False)
    text, ratio = text_of(path), posterior.contrast("exposed").loc["ratio"]
    assert (
        f"risk ratio {ratio['estimate']:.2f} ({ratio['lower']:.2f} to {ratio['upper']:.2f})"
        in text[:600]
    )
    for phrase in (
        "1,500 analysed",
        "Set aside",
        "Normal(mu=0, sigma=2.5)",
        "95% credible intervals (equal-tailed)",
        "NPMLE",
        "R-hat",
        "Predictive check by exposed Passed",
        "Sceptical",
        "robust",
        "We fitted a mixture cure model",
        "seed = 1",
        f"bayescure {bc.__version__}",
    ):
        assert phrase in text
    links = re.findall(r'(?:src|href)="([^"]{1,5})', path.read_text("utf-8"))
    assert set(links) == {"data:", "#sect"}


def test_warnings_and_failed_checks_come_before_the_results(tmp_path):
    with pytest.warns(bc.IdentifiabilityWarning), misfit():
        data = trial(300, shape=3).query("event")
        fit = bc.PromotionTimeCure(data, TIMES, baseline=bc.Piecewise(1)).mle()
    text = text_of(bc.report(fit, tmp_path / "report.html"))
    assert (
        text.index("not identified") < text.index("Predictive check failed") < text.index("Results")
    )


def test_names_and_labels_stay_text(tmp_path):
    name, level = "<b>$x_$</b>", "<script>$\\oops$"
    data = trial(200).assign(**{name: lambda d: np.where(d["x"], level, "_plain")})
    model = build(
        "mixture",
        data.rename(columns={"time": "<i>t$_$"}),
        bc.Outcome("<i>t$_$", "event"),
        f"`{name}`",
    )
    fit = model.mle()
    path = bc.report(fit, tmp_path / "report.html", title="<u>Title")
    for page in (path.read_text("utf-8"), model._repr_html_(), fit._repr_html_()):
        assert not re.search("<script|<b>\\$|<i>|<u>", page)
    assert f"{name} = {level}" in text_of(path)
    drawn = bc.plot.forest(fit, ax=Figure().subplots())
    drawn.figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("make", "phrase"),
    [
        (
            lambda: build("mixture", piao(200), ENTERED, entry_model="uniform").npmle(),
            "Stationarity",
        ),
        (lambda: build("promotion", every_kind(), WINDOWS, weights="weight").mle(), "weighted by"),
        (lambda: build("mixture", trial(200), TIMES, link="probit").npmle(variance=None), "probit"),
        (
            lambda: build(
                "mixture",
                trial(300).assign(r=0.001),
                TIMES,
                background_hazard="r",
                baseline=bc.Weibull(),
            ).mle(),
            "standardised net risk",
        ),
    ],
)
def test_every_kind_of_fit_has_a_report(make, phrase, tmp_path):
    text = text_of(bc.report(make(), tmp_path / "report.html"))
    assert phrase in text
    assert not re.search(r"\bnan\b", text)


def test_another_fits_sensitivity_is_refused(estimate, sensitivity, tmp_path):
    with pytest.raises(bc.ModelError, match="of this fit"):
        bc.report(estimate, tmp_path / "report.html", sensitivity=sensitivity)


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ((2.314, 1.681, 3.149), "2.31 (1.68 to 3.15)"),
        ((1.00031, 1.00012, 1.00052), "1.0003 (1.0001 to 1.0005)"),
        ((0.5, 0.0021, 120.0), "0.50 (0.002 to 120.00)"),
        ((-0.25, np.nan, np.nan), "−0.25"),
    ],
)
def test_rounding_never_hides_an_interval(values, shown):
    assert with_interval(dict(zip(("estimate", "lower", "upper"), values, strict=True))) == shown
