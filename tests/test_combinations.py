"""A slice of the study of combinations. The whole is `make combinations`."""

import inspect
from dataclasses import fields

import numpy as np
import pytest

import bayescure as bc
from bayescure.core.baselines import BASELINES
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.families import LINKS
from bayescure.core.terms import ADDED
from bayescure.data.formulas.formula import parse
from bayescure.data.outcome import _UNIT_AHEAD
from validation.combinations import factors, fitting, study
from validation.combinations.cohorts import simulate
from validation.combinations.factors import FACTORS, PLAIN, SAMPLED
from validation.combinations.scoring import score
from validation.combinations.truth import at, causes_of

ONE_AT_A_TIME = [PLAIN | {factor: level} for factor, own in FACTORS.items() for level in own]


def test_every_option_is_a_factor():
    rng, outcomes, models = np.random.default_rng(0), [], []
    for design in ONE_AT_A_TIME:
        outcomes.append(fitting.outcome_arguments(design))
        models.append(fitting.model_arguments(design, causes_of(design, rng)[0], rng))

    def given(each):
        return {name for arguments in each for name, v in arguments.items() if v is not None}

    # These are only another way to write the same rows, or reach no number. The step baseline
    # is the NPMLE's.
    assert {field.name for field in fields(bc.Outcome)} - given(outcomes) == {"censored"}
    kinds = (bc.MixtureCure, bc.PromotionTimeCure)
    options = {name for kind in kinds for name in inspect.signature(kind).parameters}
    assert options - given(models) == {"data", "outcome", "missing", "labels"}
    formulas = [arguments["incidence"] for arguments in models if arguments.get("incidence")]
    assert {term.kind for text in formulas for term in parse(text, "risk").added} == {*ADDED}
    assert {kind.__name__ for kind in BASELINES.values()} - {*FACTORS["baseline"]} == {"Steps"}
    assert {*FACTORS["link"]} == {*LINKS}
    assert {*FACTORS["entry_model"]} == {"none", *ENTRY_LAWS}
    assert {arguments.get("rounding", "up") for arguments in outcomes} == {*_UNIT_AHEAD}


@pytest.mark.slow
def test_each_refusal_names_its_option():
    assert len(factors.refused_designs()) > 50
    assert not [*study.refusal_faults()]


def test_the_simulator_draws_from_its_own_curves():
    rng = np.random.default_rng(0)
    design = PLAIN | {"family": "promotion", "baseline": "Gamma", "threshold": "given"}
    causes = causes_of(design, rng)
    data = simulate(design, causes, 60_000, rng).query("x == 1 and z == 1")
    own = bc.kaplan_meier(data, bc.Outcome("time", "event")).query("time < 3").iloc[-1]
    assert abs(own["estimate"] - at(causes[0].curve(1, 1, 0), own["time"])) < 4 * own["se"]


def test_a_biased_estimand_or_a_wrong_error_fails_the_study():
    def records(error, count):
        rest = {"design": PLAIN, "widened": False, "warnings": [], "verdicts": {}}
        return [rest | {"errors": {"cure": error}}] * count

    assert not study.faults(records(1.0, 50))
    for wrong in (records(4.5, 1), records(np.nan, 1), records(1.5, 50), records(0.5, 50)):
        assert study.faults(wrong)


PREGNANCY = {"entry": "from 0", "times": "down", "threshold": "given"}
MEETINGS = [
    PREGNANCY | {"method": "npmle", "causes": "competing", "weights": "sampling"},
    PREGNANCY | {"family": "promotion", "covariates": "time-varying", "entry": "late"},
    {"entry": "late", "times": "down, exact entry", "method": "npmle", "link": "probit"},
    {"entry": "late", "times": "nearest", "baseline": "Weibull", "background": "life table"},
]


@pytest.mark.parametrize("levels", MEETINGS, ids=lambda levels: study.named(PLAIN | levels))
def test_where_options_meet(levels):
    assert not [*study.design_faults(score(PLAIN | levels, 0, size=6000, checks=False))]


@pytest.mark.slow
def test_the_designs_have_every_cell_and_a_slice_of_them_passes():
    designs = factors.covering_designs(study.TUNING_SEED)
    assert all(map(factors.is_allowed, designs))
    assert set().union(*map(factors.cells_of, designs)) == factors.wanted_cells()
    maximised = [design for design in designs if design["method"] not in SAMPLED]
    records = [score(design, k) for k, design in enumerate(maximised[::8])]
    assert not study.faults(records)


@pytest.mark.slow
def test_the_predictive_check_passes_a_true_model_of_visits_from_a_late_entry():
    levels = {"family": "promotion", "baseline": "Exponential", "entry": "late"}
    design = PLAIN | levels | {"times": "intervals"}
    passed = [score(design, seed, size=1800)["verdicts"]["predictive"] for seed in range(10)]
    assert sum(passed) >= 8


@pytest.mark.slow
def test_laplace_starts_off_the_hole_in_a_generalised_gamma_entry_model():
    levels = {"entry": "from 0", "entry_model": "gengamma", "threshold": "given"}
    design = PLAIN | levels | {"baseline": "Weibull", "times": "nearest", "method": "laplace"}
    assert not [*study.design_faults(score(design, 0, size=2000, checks=False))]


@pytest.mark.parametrize("family", ["mixture", "promotion"])
def test_maximum_likelihood_takes_shape_under_the_default_spline(family):
    """The sparse terms at its ends once had no finite effects, however large the cohort."""
    record = score(PLAIN | {"family": family, "shape": "by group"}, 0, size=6000, checks=False)
    assert not record["warnings"] and not [*study.design_faults(record)]


def test_spline_terms_after_the_last_excess_death_do_not_make_the_fit_singular():
    levels = {"link": "probit", "entry": "from 0", "origin": "later", "times": "intervals"}
    levels |= {"covariates": "time-varying", "background": "life table", "external": "counts"}
    record = score(PLAIN | levels, 2057, checks=False)  # A cohort in which they run away.
    assert not record["warnings"] and not [*study.design_faults(record)]


def test_shape_shares_one_effect_over_the_pieces_that_hold_background_deaths_alone():
    levels = {"family": "promotion", "baseline": "Piecewise", "entry": "late", "times": "intervals"}
    levels |= {"weights": "sampling", "shape": "by group", "background": "life table"}
    record = score(PLAIN | levels, 2109, checks=False)  # One group has no late excess deaths.
    assert not record["warnings"] and not [*study.design_faults(record)]


def test_external_counts_do_not_bring_a_knot_inside_a_rounded_unit():
    levels = {"link": "probit", "baseline": "Piecewise", "entry": "late", "origin": "later"}
    levels |= {"times": "down", "shape": "by group", "background": "life table"}
    record = score(PLAIN | levels | {"external": "counts"}, 2024, checks=False)
    assert not record["warnings"] and not [*study.design_faults(record)]
