"""Remedies as a plan would have them."""

import tomllib

import pytest
from bayescure.plan_syntax import in_plan_syntax

import bayescure as bc
from bayescure.plans import make_plan


@pytest.mark.parametrize(
    ("python", "plan"),
    [
        (
            "with Outcome(..., origin=4.5, threshold=20).",
            "with origin = 4.5 and threshold = 20 under [outcome].",
        ),
        ("Outcome(..., rounding='down')", 'rounding = "down" under [outcome]'),
        (
            "Take baseline=Weibull(), or use fit().",
            'Take baseline = "weibull", or use --method nuts.',
        ),
        ("Piecewise(4)", 'baseline = { type = "piecewise", pieces = 4 }'),
        ("Refit with draws=4000.", "Refit with draws = 4000 under [fit]."),
        ("fit(method='laplace')", "--method laplace"),
        ("pass weight_type='sampling'", 'pass weight_type = "sampling"'),
        ("with entry_model=None", "with no entry_model"),
        ("with_priors(None).fit()", "no priors, with --method nuts"),
        ("remove origin= and", "remove origin under [outcome] and"),
        ("such as survival(times=9, given=2).", "such as survival(times=9, given=2) in Python."),
        ("use CompetingRisks", "use a [causes] table"),
    ],
)
def test_code_is_translated(python, plan):
    assert in_plan_syntax(python) == plan


@pytest.mark.parametrize(
    "text",
    ["The term 'bs(age, df=3)' isn't Cox's.", "Column 'fit()' is 3.", "write C(dose) or log(x)"],
)
def test_the_users_own_text_stays(text):
    assert in_plan_syntax(text) == text


@pytest.mark.parametrize("code", ["Piecewise(4)", "Spline(df=5, degree=1)", "LogNormal()"])
def test_a_translated_baseline_is_the_same_baseline(code):
    text = f'model = "mixture"\n{in_plan_syntax(code)}\n[outcome]\ntime = "t"\nevent = "e"'
    assert make_plan(tomllib.loads(text)).arguments["baseline"] == eval(code, vars(bc))
