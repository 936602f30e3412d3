"""A new kind of term needs its class and its syntax, and nothing else."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cohorts import TIMES, trial

import bayescure as bc
from bayescure.core import terms
from bayescure.core.priors.variable import Variable
from bayescure.core.terms.base import AddedTerm
from bayescure.data.formulas import formula
from bayescure.errors import collecting


class AboveMedian(AddedTerm):
    """``above(z)``: one effect for those whose number is above the fitted rows' median."""

    title = "steps"

    @classmethod
    def learn(cls, written, part, data, weights):
        return float(data[written.number].median())

    @property
    def name(self):
        return f"{self.part}_above_{self.written.number}"

    def arrays(self, rows):
        return {self.name: 1.0 * (rows.columns[self.written.number] > self.learnt)[None]}

    def predictor(self, xp, arrays, parameters):
        return xp.dot(arrays[self.name], parameters[self.name])

    def sizes(self):
        return {self.name: 1}

    def default_priors(self, unit):
        return {f"{self.part}:{self.written.text}": bc.Prior("Normal", sigma=2.5 * unit)}

    def variables(self, priors, chosen):
        key = f"{self.part}:{self.written.text}"
        return [Variable(self.name, (priors.get(key),), (key,))]

    def parameters(self, xp, values, fixed):
        return {self.name: values[self.name]}

    def coefficients(self, xp, parameters):
        return {self.written.text: parameters[self.name][..., 0]}

    def effects(self):
        return [self.written.text]


@pytest.fixture
def models(monkeypatch):
    """One with the new term, and one with the same column made by hand."""
    monkeypatch.setitem(terms.ADDED, "step", AboveMedian)
    monkeypatch.setitem(formula._ADDED, "step", "above({number})")
    data = trial(400).assign(z=lambda d: d["z"] + 5)
    data = data.assign(high=lambda d: 1 * (d["z"] > d["z"].median()))
    each = ("x + above( z )", "x + high")
    return [bc.MixtureCure(data, TIMES, incidence=text, latency=text) for text in each]


@pytest.mark.parametrize("method", ["npmle", "mle"])
def test_it_is_estimated_predicted_and_saved(models, method, tmp_path):
    new, by_hand = (getattr(model, method)() for model in models)
    ours = new.summary(exponentiate=True)
    assert ours.to_numpy() == pytest.approx(by_hand.summary(exponentiate=True).to_numpy(), rel=1e-4)
    assert new.wald_test("above(z)") == pytest.approx(by_hand.wald_test("high"), rel=1e-4)
    assert "above(z) (incidence)" in [
        label.get_text() for label in bc.plot.forest(new).get_yticklabels()
    ]
    plt.close("all")
    new.save(tmp_path / "fit.nc")
    subject = {"x": 1, "z": 7, "high": 1}
    curves = [
        fit.survival(subject, 1)["estimate"].item()
        for fit in (bc.load(tmp_path / "fit.nc"), by_hand)
    ]
    assert curves[0] == pytest.approx(curves[1], 1e-5)


def test_its_parts_prior_reaches_it(models):
    priors = models[0].with_priors({"incidence": bc.Prior("Normal", sigma=0.1)}).priors
    assert priors.loc["incidence:above(z)", "prior"] == priors.loc["incidence:x", "prior"]


@pytest.mark.slow
def test_it_is_sampled_and_reported(models, tmp_path):
    with collecting():
        new, by_hand = (model.fit(seed=1, progress=False) for model in models)
        page = bc.report(new, tmp_path / "page.html", sensitivity=False, progress=False)
    ours, theirs = (
        new.summary().loc[("incidence", "above(z)")],
        by_hand.summary().loc[("incidence", "high")],
    )
    assert abs(ours["estimate"] - theirs["estimate"]) < 0.2 * theirs["se"]
    assert "above(z)" in page.read_text("utf-8")
    assert np.isfinite(sum(models[0].to_pymc().point_logps().values()))


def test_only_the_terms_and_the_parser_name_the_kinds():
    package = Path(bc.__file__).parent
    kinds = re.compile("RandomIntercepts|TimeVaryingEffects|ShapeSlopes|shape_walk|_standard\\b")
    naming = [path for path in package.rglob("*.py") if kinds.search(path.read_text("utf-8"))]
    assert {path.parent.name for path in naming} == {"terms"}
