"""Formulas: what they accept, what they refuse, and that they are frozen."""

import json
import re
import tracemalloc
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, trial
from formulaic import Formula, model_matrix

import bayescure as bc
from bayescure.data.design import Design, freeze_design, restore_design
from bayescure.data.formulas import sizes, states
from bayescure.data.formulas.formula import parse

# The first three are one name to formulaic, and the last two are not names to Python.
NUMBERS = ["`a b`", "`a-b`", "a_b", "`a b c`", "center", "cr", "class", "`mother's (age)`"]
SPLINE = "cr(z, df=3, constraints='center')"


def covariates(n=120):
    rng = np.random.default_rng(0)
    names = [*(name.strip("`") for name in NUMBERS), *"zuvw"]
    data = pd.DataFrame({name: rng.gamma(4, 1 + i, n) for i, name in enumerate(names)})
    return data.assign(arm=pd.Categorical(rng.choice(["high", "low", "placebo"], n)))


DATA = covariates()


def freeze(formula, data=DATA):
    return freeze_design("risk", formula, data, np.ones(len(data)))


def columns_of(formula, data=DATA):
    design, rows = freeze(formula, data)
    return rows.matrix * design.scale + design.centre


def random_formula(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def number(name, depth):
        if not depth:
            return name
        inner, other = number(name, depth - 1), pick(*NUMBERS)
        return pick(
            f"center({inner})",
            f"scale({inner})",
            f"I(center({inner}) * center({inner}) + {name})",
            f"I(scale({inner}) * (scale({inner}) > 0) + scale({other}))",
            f"maximum(center({inner}), center({other}))",
            f"I({inner} / sqrt({name} @ {name}))",
        )

    def factor(name):
        x = number(name, rng.integers(3))
        return pick(
            f"I({x})",
            f"poly({x}, 2)",
            f"scale(poly({x}, 2))",
            f"bs({x}, df=4)",
            f"center(bs({x}, df=3))",
            f"cr({x}, df=3, constraints='center')",
            f"cc({x}, df=3, constraints='center')",
            f"C(center({x}) > 0)",
            f"C(2.0 * (scale({x}) > 0.1))",
        )

    a, b, c = map(factor, rng.choice(NUMBERS, 3, replace=False))
    return pick(f"{a} + {b} + {c}", f"{a} * arm + {b}", f"{a} + {b}:{c}")


@pytest.mark.parametrize("seed", range(40))
def test_any_subset_is_encoded_as_in_the_whole(seed):
    rng = np.random.default_rng(seed)
    design, whole = freeze(random_formula(rng))
    saved = json.loads(json.dumps(asdict(design)))
    for each, size in ((design, 1), (Design(**saved), 2), (restore_design(saved, DATA), 9)):
        rows = rng.integers(len(DATA), size=size)
        np.testing.assert_allclose(
            each.encode(DATA.iloc[rows]).matrix, whole.matrix[rows], atol=1e-10
        )


@pytest.mark.parametrize("seed", range(3))
def test_any_subset_is_predicted_as_in_the_whole_after_saving(seed, tmp_path):
    rng, data = np.random.default_rng(seed), trial(600).drop(columns="z").join(covariates(600))
    fit = bc.PromotionTimeCure(data, TIMES, risk=random_formula(rng)).npmle()
    fit.save(tmp_path / "fit.nc")
    shown, rows = ["estimate", "lower", "upper"], rng.integers(600, size=3)
    whole = fit.cure_probability()[shown].iloc[rows]
    for each in (fit, bc.load(tmp_path / "fit.nc")):
        np.testing.assert_allclose(each.cure_probability(data.iloc[rows])[shown], whole, rtol=1e-9)


def test_names_that_differ_only_in_symbols_learn_from_their_own_columns():
    raw = DATA[["a b", "a-b", "a_b"]]
    found = columns_of("scale(`a b`) + scale(`a-b`) + scale(a_b)")
    np.testing.assert_allclose(found, (raw - raw.mean()) / raw.std(), atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        'C(arm,Treatment( "low" )) * bs(z, df=4) + np.log(`a b`) + {u*2} + `a-b`:v',
        f"arm / poly(u, 2) + {SPLINE} + C(v > 40) + I(`w` * w)",
        "(z + u + v + w) ** 3 - z:u + (arm + center) ^ 4",
        "arm:C(z > 30) + 2:u + v %in% arm",
        "arm:bs(z, df=4, include_intercept=True) - arm + bs(u, knots=[30, 40], degree=2)",
        "cc(z, knots=[25, 35], constraints='center') + cr(u, knots=[35], constraints='center')",
    ],
)
def test_names_values_and_counted_columns_are_formulaics(formula, monkeypatch):
    counted = []
    monkeypatch.setattr(sizes, "check_size", lambda width, *_: counted.append(width))
    expected = model_matrix(formula, DATA.drop(columns="cr"), context={}).iloc[:, 1:]
    design, _ = freeze(formula)
    assert design.names == list(expected)
    assert list(design.terms) == list(map(str, Formula(formula)))[1:]
    assert counted[-2] == max(counted) == len(design.names)
    np.testing.assert_allclose(columns_of(formula), expected, atol=1e-9, rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "used"),
    [
        ("I(center(z) * center(z)) + bs(`a b`, df=4)", ["z", "a b"]),
        ("bs(`a b`, df=4) + scale(a_b)", ["a b", "a_b"]),
        ("poly(`a b`, 2) + poly(`a-b`, 2)", ["a b", "a-b"]),
    ],
)
def test_state_saved_under_formulaics_keys_gives_the_fitted_columns(formula, used):
    fitted = model_matrix(formula, DATA[used], context={})
    saved = asdict(freeze(formula)[0])
    saved["transforms"] = states.to_json(fitted.model_spec.transform_state)
    design = restore_design(saved, DATA[used])
    found = design.encode(DATA[:3]).matrix * design.scale + design.centre
    np.testing.assert_allclose(found, fitted.iloc[:3, 1:], atol=1e-10)


def test_state_saved_under_a_random_key_is_learnt_again():
    design, rows = freeze("I(scale(`a b`) * scale(`a-b`))")
    earlier = {
        "scale(a_b)": design.transforms["scale(`a b`)"],
        "scale(a_b_kqzhwmeoat)": design.transforms["scale(`a-b`)"],
    }
    restored = restore_design(asdict(design) | {"transforms": earlier}, DATA[["a b", "a-b"]])
    np.testing.assert_allclose(restored.encode(DATA[:3]).matrix, rows.matrix[:3])


def test_state_is_never_learnt_from_new_rows():
    forgetful = Design(**asdict(freeze("center(z)")[0]) | {"transforms": {}})
    with pytest.raises(bc.DataError, match="does not hold what 'center"):
        forgetful.encode(DATA)


@pytest.mark.parametrize(
    ("formula", "level"),
    [
        ("C(arm, Treatment('placebo'))", "placebo"),
        ("C(arm, contr.treatment(base='low'))", "low"),
        ("C(arm, levels=['placebo', 'low', 'high'])", "placebo"),
        ("C(arm, Treatment('low'), levels=['placebo', 'low', 'high'])", "low"),
        ("C(arm)", None),
        ("arm", None),
    ],
)
def test_the_reference_is_the_level_without_a_coefficient(formula, level):
    design, _ = freeze(formula)
    assert design.reference("arm") == level
    assert not any(name.endswith(f"[T.{level or 'high'}]") for name in design.names)


@pytest.mark.parametrize(
    "name", ["center", "cr", "C", "I", "log", "np", "class", "lambda", "`in`", "`a.b`", "`it's`"]
)
def test_a_column_may_have_any_name(name):
    formula = "{0} + I(center({0}) ** 2):C(arm) + np.log({0}) + cr(u, df=3, constraints='center')"
    renamed = DATA[["z", "u", "arm"]].rename(columns={"z": name.strip("`")})
    np.testing.assert_array_equal(
        columns_of(formula.format(name), renamed), columns_of(formula.format("z"))
    )


def test_a_level_may_hold_brackets_and_a_group_any_name():
    data = DATA.assign(arm=DATA["arm"].cat.rename_categories(["(0, 5]", "(5, 9]", "`(1 | z)"]))
    assert freeze("C(arm, Treatment('(5, 9]'))", data)[0].reference("arm") == "(5, 9]"
    assert parse("z + (1 | site.id) + (1 | class) + (1|`a b`)", "risk").groups == (
        "site.id",
        "class",
        "a b",
    )


def test_a_power_of_a_sum_counts_its_distinct_terms():
    assert len(parse("(a + b + c + d + f) ** 5", "risk").fixed) == 32
    assert len(parse("(a + b + c + d + f + g + h + i) ** 9999", "risk").fixed) == 256
    assert len(parse(f"({' + '.join(f'x{i}' for i in range(14))}) ** 3", "risk").fixed) == 470
    with pytest.raises(bc.ModelError, match="limit of 2,100"):
        parse(f"({' + '.join(f'x{i}' for i in range(300))}) ** 30", "risk")


@pytest.mark.parametrize(
    ("written", "fix"),
    [
        ("factor(arm)", "C(arm)"),
        ("as.factor(arm)", "C(arm)"),
        ("relevel(factor(arm), ref='low')", "C(arm, Treatment('low'))"),
        ("ns(z, 3)", SPLINE),
        ("splines::ns(z, df=3)", SPLINE),
        ("bs(z, knots=c(30, 40))", "bs(z, knots=[30, 40])"),
        ("poly(z, 2, raw=TRUE)", "poly(z, 2, raw=True)"),
        ("log(age.years)", "log(`age.years`)"),
        ("I(in.care * visit.1)", "I(`in.care` * `visit.1`)"),
    ],
)
def test_what_is_written_for_r_gets_a_fix_that_works(written, fix):
    data = DATA.assign(**{"age.years": DATA["z"], "in.care": DATA["u"], "visit.1": DATA["v"]})
    with pytest.raises(bc.ModelError, match=re.escape(f"Write {fix} instead")):
        freeze(written, data)
    assert freeze(fix, data)[0].names[0].startswith(fix)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("scale(z, center=u)", "the name u as a setting"),
        ("I(z > [1, 2])", "may use only"),
        ("I(30 < z < 40)", "join single comparisons"),
        ("I(poly(z, 1) * center(u))", "as an interaction"),
        ("center(arm)", "column 'arm' holds categories"),
        ("C(z > 1000)", "is constant"),
        ("C(minimum(sqrt(z - 15), 1))", "is not a number in row"),
        ("bs(log(z - 15), df=3)", "is not a number in row"),
        ("C(arm, levels=['low', 'high'])", r"unseen category \('placebo'\) in rows"),
        ("log(z) + `log(z)`", "Rename the column"),
        ("z + .", "name the columns"),
    ],
)
def test_each_fault_is_named(formula, message):
    with pytest.raises((bc.ModelError, bc.DataError), match=message):
        freeze(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("I((z > 30) + (u > 40))", "is 1, not 2"), ("I(log(z - 15) > 3)", "is not a number in row")],
)
def test_a_comparison_that_may_not_mean_what_it_says_warns(formula, message):
    with pytest.warns(bc.DataWarning, match=message):
        freeze(formula)


def test_knots_may_come_in_any_order():
    np.testing.assert_array_equal(
        columns_of("bs(z, knots=[40, 30])"), columns_of("bs(z, knots=[30, 40])")
    )


def test_rows_beyond_what_was_fitted_are_named():
    new = pd.DataFrame({"z": [30.0, 500.0, 0.1]}, ["P1", "P2", "P3"])
    outside = r"column 'z',? is outside [\d.]+ to [\d.]+ in rows P2, P3\."
    for formula in ("bs(z, df=4)", "bs(log(z), df=4)"):
        with pytest.raises(bc.DataError, match=outside):
            freeze(formula)[0].encode(new)
    for formula in (SPLINE, SPLINE.replace("cr", "cc")):
        with pytest.warns(bc.DataWarning, match=outside):
            freeze(formula)[0].encode(new)
    with pytest.raises(bc.DataError, match=r"unseen category \(12.0\) in row P2"):
        freeze("C(z // 40)")[0].encode(new)


@pytest.mark.parametrize(
    ("setting", "value"), [("lower_bound=20, upper_bound=50", 60), ("extrapolation='extend'", 500)]
)
def test_a_straight_tail_that_was_asked_for_is_straight_and_silent(setting, value):
    design, _ = freeze(f"cr(z, df=3, constraints='center', {setting})")
    matrix = design.encode(pd.DataFrame({"z": value + np.arange(3.0)})).matrix
    np.testing.assert_allclose(np.diff(matrix, 2, axis=0), 0, atol=1e-9)


def test_round_off_at_the_end_of_a_spline_is_not_out_of_range():
    design, whole = freeze("bs(z, df=4)")
    found = design.encode(pd.DataFrame({"z": [np.nextafter(DATA["z"].max(), np.inf)]}))
    np.testing.assert_allclose(found.matrix[0], whole.matrix[DATA["z"].argmax()])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("bs(z, df=50):bs(u, df=50):poly(v, 50)", "columns for 24,000 rows"),
        ("bs(z, df=22) * cr(u, df=22)", "528 columns"),
        ("I(bs(bs(z, df=50), df=50))", "columns for 24,000 rows"),
        ("C(z * 2)", "23,999 columns"),
        (":".join(f"C(z > {cut})" for cut in range(20, 50)), "columns for 24,000 rows"),
        ("(1 | person)", "'person' has a different value in each of the 24,000"),
        ("(1 | pair)", "12,000 groups, over the limit of 10,000"),
    ],
    ids=lambda value: value[:30],
)
def test_too_large_a_design_is_refused_before_the_memory_is_taken(formula, message):
    rows = np.arange(24_000)
    data = covariates(len(rows)).assign(person=pd.Categorical(rows), pair=pd.Categorical(rows // 2))
    tracemalloc.start()
    try:
        with pytest.raises((bc.ModelError, bc.DataError), match=message):
            freeze(formula, data)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_a_counted_row_is_a_group_of_several_subjects():
    data = pd.DataFrame({"site": pd.Categorical(list("abcd"))})
    _, rows = freeze_design("risk", "(1 | site)", data, np.full(4, 30.0))
    assert rows.columns["site"].tolist() == [0, 1, 2, 3]
