"""Remedies as a plan would have them."""

import tomllib

import pytest

import bayescure as bc
from bayescure import _syntax as syntax
from bayescure.core.baselines import BASELINES
from bayescure.errors import collecting
from bayescure.plans import make_plan

OUTCOME = '[outcome]\ntime = "week"\nevent = "loss"\n'


@pytest.mark.parametrize(
    ("advice", "python", "plan"),
    [
        (
            lambda: syntax.outcome(origin=4.5, rounding="down"),
            "Outcome(..., origin=4.5, rounding='down')",
            'origin = 4.5 and rounding = "down" under [outcome]',
        ),
        (lambda: syntax.key("draws", "fit"), "draws=", "draws under [fit]"),
        (lambda: syntax.setting("entry_model", None), "entry_model=None", "no entry_model"),
        (lambda: syntax.method("fit"), "fit()", "--method nuts"),
        (lambda: syntax.python_only("given=2"), "given=2", "given=2 in Python"),
    ],
)
def test_advice_is_spelt_for_its_reader(advice, python, plan):
    with syntax.for_a_plan():
        assert advice() == plan
    assert advice() == python


@pytest.mark.parametrize("kind", BASELINES.values())
def test_an_advised_baseline_is_that_baseline(kind):
    with syntax.for_a_plan():
        text = f'model = "mixture"\n{syntax.baseline(kind.__name__)}\n{OUTCOME}'
    assert make_plan(tomllib.loads(text)).arguments["baseline"] == kind()


def test_a_warning_advises_a_plans_keys(cohort):
    rounded = cohort.assign(week=cohort["week"].round())
    with syntax.for_a_plan(), collecting() as notes:
        bc.MixtureCure(rounded, bc.Outcome("week", "loss", threshold=20))
    assert any("resolution = 1 and rounding = ... under [outcome]" in str(n) for n in notes)
