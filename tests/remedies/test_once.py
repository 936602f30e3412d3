"""Each warning is given once, and stays with the fit."""

import warnings

import pytest

import bayescure as bc
from remedies.examples import COX, TRIAL, cohort
from remedies.test_data import everyone_relapses

CURVED = TRIAL.but(incidence="cr(z, df=3, constraints='center')")


def given_by(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bc.CureWarning)
        call()
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("method", ["npmle", "mle"])
def test_a_fit_keeps_its_models_warning_without_repeating_it(method):
    with pytest.warns(bc.IdentifiabilityWarning) as caught:
        model = COX.but(data=everyone_relapses).model()
    fit = getattr(model, method)()
    assert [str(note) for note in fit.warnings] == [str(caught[0].message)]
    assert "cure fraction is not identified" in repr(fit)


def two_causes():
    data = cohort().eval("event = event * (1 + (site == 'a'))")
    outcome = bc.Outcome("time", "event", event_value=1)
    model = bc.PromotionTimeCure(data, outcome, risk=CURVED.options["incidence"])
    return bc.CompetingRisks({"one": model, "two": model.with_event(2)}).npmle()


def weighted():
    data = cohort().assign(weight=lambda d: 1 + d.index % 3)
    return TRIAL.but(data=lambda _: data, weights="weight", incidence="x + z").model()


@pytest.mark.parametrize(
    ("make", "ask"),
    [
        (CURVED.fit, lambda fit: fit.contrast("z", (9, 10), time=[1, 2])),
        (lambda: bc.pool([CURVED.fit(), CURVED.fit()]), lambda fit: fit.survival({"z": 9}, 1)),
        (two_causes, lambda fit: fit.cumulative_incidence({"z": 9}, 1)),
        (weighted, bc.screen_terms),
    ],
    ids=["contrast", "pooled", "competing", "screening"],
)
def test_each_call_gives_a_warning_once(make, ask):
    subject = make()
    first, second = (given_by(lambda: ask(subject)) for _ in range(2))
    assert len(first) == 1
    assert second == first
