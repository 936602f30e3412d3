"""The horseshoe prior, and formulas of very many columns."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES

import bayescure as bc
from bayescure.checks.alternatives import under
from bayescure.errors import collecting

GENES = "x + starts_with('g')"
PRIORS = {"risk": bc.Prior.horseshoe(expected=3), "risk:x": bc.Prior("Normal", sigma=1)}
FEWER = PRIORS | {"risk": bc.Prior.horseshoe(expected=1)}


def cohort(size, columns):
    """Of the genes, only the first two have an effect, which is 1."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(size, columns))).add_prefix("g")
    x = np.arange(size) % 2
    share = rng.exponential(size=size) / np.exp(data["g0"] + data["g1"] + 0.3 * x).to_numpy()
    time = np.where(share < 1, -np.log1p(-share.clip(0, 1 - 1e-9)), np.inf)
    return data.assign(x=x, time=time.clip(0, 12), event=time < 12)


@pytest.fixture(scope="module")
def fit():
    model = bc.PromotionTimeCure(cohort(120, 150), TIMES, risk=GENES, priors=PRIORS)
    with collecting():
        return model.fit(seed=1, chains=2, draws=500, progress=False)


@pytest.mark.parametrize("columns", [200, 550])
def test_more_columns_than_subjects_need_it_and_the_refusal_says_so(columns):
    data = cohort(80, columns)
    with pytest.raises((bc.DataError, bc.ModelError), match="horseshoe"):
        bc.PromotionTimeCure(data, TIMES, risk=GENES)
    model = bc.PromotionTimeCure(data, TIMES, risk=GENES, priors=PRIORS)
    assert len(model.priors) < 10


def test_its_global_scale_is_piironen_and_vehtaris():
    data = cohort(100, 33)
    model = bc.PromotionTimeCure(data, TIMES, risk=GENES, priors=PRIORS)
    expected = 3 / (33 - 3) / np.sqrt(data["event"].sum())
    scale = model._problem.priors["risk:horseshoe_scale"]
    assert scale.parameters["beta"] == pytest.approx(expected)


def test_an_interactions_prior_is_per_sd_of_its_column_like_any_other():
    data = cohort(300, 2).eval("g0 = g0 + 8")  # So that the product is nearly a multiple of x.
    model = bc.PromotionTimeCure(data, TIMES, risk="x * g0 + g1", priors=FEWER)
    draws = model.prior_predictive(seed=1, draws=4000).summary(prob=0.8).loc["risk", "upper"]
    sizes = draws["x:g0"] * (data["x"] * data["g0"]).std(), draws["g1"] * data["g1"].std()
    assert sizes[0] == pytest.approx(sizes[1], rel=0.3)


@pytest.mark.parametrize(("name", "factor"), [("vague", 4), ("sceptical", 1 / 4)])
def test_a_refit_changes_its_scale_and_shrinks_the_same_coefficients(name, factor):
    fitted = bc.PromotionTimeCure(cohort(99, 2), TIMES, risk="x * g0 + g1", priors=FEWER)._problem
    refitted, key = under(fitted, name), "risk:horseshoe_scale"
    assert (refitted.shrunk, refitted.chosen) == (fitted.shrunk, fitted.chosen)
    scales = [each.priors[key].parameters["beta"] for each in (refitted, fitted)]
    assert scales[0] == pytest.approx(factor * scales[1])


@pytest.mark.parametrize("columns", [5, 100])
@pytest.mark.parametrize("method", ["mle", "npmle", "map"])
def test_a_method_that_cannot_shrink_refuses_by_name(method, columns):
    model = bc.PromotionTimeCure(cohort(80, columns), TIMES, risk=GENES, priors=PRIORS)
    with pytest.raises(bc.ModelError, match="horseshoe"):
        getattr(model, method)()


def test_a_range_of_columns_is_those_between_its_ends():
    data = cohort(100, 12)
    short, full = (
        bc.PromotionTimeCure(data, TIMES, risk=text).npmle().summary()
        for text in ("column_range(g8, g11) - g9", "g8 + g10 + g11")
    )
    pd.testing.assert_frame_equal(short, full)


@pytest.mark.slow
def test_it_keeps_the_true_effects_and_shrinks_the_rest_but_not_the_treatment(fit):
    slopes = fit.summary().loc["risk"].drop("Intercept")
    true = slopes.loc[["g0", "g1"]]
    assert (abs(true["estimate"] - 1) < 3 * true["se"]).all() and (true["lower"] > 0.3).all()
    assert slopes.drop(["x", "g0", "g1"])["estimate"].abs().quantile(0.95) < 0.02
    assert slopes.loc["x", "se"] > 0.2


@pytest.mark.slow
def test_what_is_shown_stays_short_and_a_saved_fit_is_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert len(repr(loaded).splitlines()) < 45 and "130 smallest" in " ".join(repr(loaded).split())
    assert len(bc.plot.forest(loaded).get_yticklabels()) == 21
    plt.close("all")
    with collecting():
        options = {"sensitivity": bc.prior_sensitivity(loaded, ["sceptical"], progress=False)}
        page = bc.report(loaded, tmp_path / "page.html", **options).read_text("utf-8")
    assert "horseshoe" in page and page.count("<tr") < 200
