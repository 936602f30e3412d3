"""Frames as they come, and the named error for each fault."""

import contextlib

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cohorts import TIMES, WINDOWS, build, trial

import bayescure as bc
from bayescure.core.likelihood import totals
from bayescure.errors import collecting

ENTERED = bc.Outcome("time", "event", entry="entry")
FORMULA = "x + z + arm"


@pytest.fixture
def data():
    arms = np.array(["control", "low", "high"])
    return trial(150).assign(
        arm=lambda d: arms[d.index % 3], entry=0.0, event=lambda d: 1 * d["event"]
    )


def table(data, outcome=TIMES, formula=FORMULA, **options):
    return build("promotion", data, outcome, formula, **options).npmle().summary()


def with_cell(column, value, row=7):
    def change(data):
        kind = object if isinstance(value, str) else float
        data[column] = data[column].astype(kind)
        data.loc[row, column] = value
        return data

    return change


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype({"arm": "category", "event": "category", "x": bool}),
        lambda d: d.astype(object),
        lambda d: d.astype({"arm": "string", "time": str, "event": str}),
        lambda d: d.assign(event=d["event"].map({1: "Yes", 0: "no"})),
        lambda d: d.set_axis([3] * len(d)),
        lambda d: d.set_axis(pd.MultiIndex.from_arrays([d["arm"], d.index[::-1]])),
        lambda d: d.set_axis(pd.date_range("2020", periods=len(d))),
        lambda d: d.rename(columns=str.upper),
        lambda d: d.to_dict("list"),
        lambda d: d.to_dict("records"),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: pl.LazyFrame(d.to_dict("list")),
    ],
)
def test_frames_as_they_come_give_the_same_table(data, change):
    changed = change(data.copy())
    before = changed.copy() if isinstance(changed, pd.DataFrame) else None
    pd.testing.assert_frame_equal(table(changed), table(data))
    if before is not None:
        pd.testing.assert_frame_equal(changed, before)


def test_names_with_spaces_and_accents(data):
    renamed = data.rename(columns={"z": "âge (ans)", "time": "durée de suivi", "x": "exposé"})
    found = table(renamed, bc.Outcome("durée de suivi", "event"), "exposé + `âge (ans)` + arm")
    np.testing.assert_allclose(found, table(data))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_cell("z", np.nan), r"'z' is empty in row 7.*missing='drop'"),
        (with_cell("arm", " "), r"'arm' is empty in row 7"),
        (with_cell("event", np.nan), r"'event' is empty in row 7"),
        (with_cell("time", -99), r"'time' has negative times in row 7"),
        (with_cell("time", np.inf), r"'time' is infinite in row 7"),
        (with_cell("z", np.inf), r"'z' is infinite in row 7"),
        (with_cell("entry", 50), r"'time' is before the entry time 'entry' in row 7"),
        (lambda d: d.assign(entry=d["time"] * d["event"]), "event at the entry time in rows"),
        (lambda d: d.assign(event=d["event"] + 1), r"'event' has the values 1, 2.*event_value="),
        (with_cell("event", 2), r"values 0, 1, 2.* in row 7.*event_value="),
        (lambda d: d.assign(event=0), "no events"),
        (lambda d: d.assign(time=pd.Timestamp("2020-01-05")), "'time' holds dates"),
        (lambda d: d.assign(time="05/01/2020"), "'time' holds dates"),
        (lambda d: d.assign(time=pd.to_timedelta(d["time"], "D")), "time spans without a unit"),
        (with_cell("z", "?"), r"'z' should hold numbers but has text \('\?'\) in row 7"),
        (with_cell("z", "1,5"), r"'z' has commas.* in row 7"),
        (with_cell("arm", "Low"), r"differ only by case or spaces.* in row 7"),
        (with_cell("arm", "low "), r"differ only by case or spaces.* in row 7"),
        (lambda d: d.assign(x=1), "'x' is constant"),
        (lambda d: d.assign(z=2 * d["x"] + 1), "'x', 'z' are collinear"),
        (lambda d: d.assign(z=d.index + 1), "'z' numbers the rows, like an ID"),
        (lambda d: d.assign(arm=[f"P{i}" for i in d.index]), "150 categories in 150 rows"),
        (lambda d: d.rename(columns={"event": "events"}), "Did you mean 'events'"),
        (lambda d: d.rename(columns={"event": "EVENT"}).assign(Event=1), "matches 2 columns"),
        (lambda d: d[:0], "no rows"),
        (lambda d: "cohort.csv", "read_table"),
    ],
)
def test_each_fault_in_the_data_is_named(data, change, message):
    with pytest.raises(bc.DataError, match=message):
        table(change(data), ENTERED)


def test_a_window_the_wrong_way_round_is_named():
    with pytest.raises(bc.DataError, match="'lower' is above 'upper' in row 1"):
        bc.MixtureCure({"lower": [1, 5], "upper": [2, 4]}, WINDOWS)


def test_event_codes(data):
    coded = data.assign(event=np.where(data["event"], 3 + data.index % 2, data.index % 2))
    pd.testing.assert_frame_equal(
        table(coded, bc.Outcome("time", "event", event_value=[3, 4])), table(data)
    )
    with pytest.raises(bc.DataError, match="never holds event_value 5"):
        table(coded, bc.Outcome("time", "event", event_value=5))


def test_dropping_counts_the_rows_and_drops_them_from_both_formulas(data):
    data.loc[[1, 2], "x"], data.loc[[2, 3], "z"] = np.nan, np.nan
    dropped = bc.MixtureCure(data, TIMES, incidence="x", latency="z", missing="drop")
    complete = bc.MixtureCure(data.dropna(), TIMES, incidence="x", latency="z")
    pd.testing.assert_frame_equal(dropped.npmle().summary(), complete.npmle().summary())
    assert all(line in repr(dropped) for line in ("147 analysed", "2 missing x", "1 missing z"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"risk:X": bc.Prior("Normal", sigma=1)}}, "Did you mean 'risk:x'"),
        ({"priors": {"baseline:roughness": bc.Prior("Normal", sigma=1)}}, "can be negative"),
        ({"priors": {"risk:x": 0.5}}, "bayescure.Prior objects"),
        ({"baseline": "spline"}, r"must be one of Spline\(\)"),
        ({"baseline": bc.Spline(knots=[500])}, "strictly between"),
        ({"missing": "omit"}, "Choose from: 'raise', 'drop'"),
        ({"formula": "time ~ x"}, "right-hand side alone"),
        ({"formula": "x + log(Time)"}, "'Time' is part of the outcome"),
        ({"formula": "I(z^2)"}, r"write a power with \*\*"),
        ({"formula": "x - 1"}, "needs its intercept"),
        ({"formula": "x + (z | arm)"}, "needs 'z' as one plain term"),
        ({"formula": "x | arm"}, "only use of"),
        ({"formula": "(x + z + arm + a + b + c + d + e + f + g + h + i) ** 12"}, "limit of 2,100"),
    ],
)
def test_each_fault_in_the_model_is_named(data, options, message):
    with pytest.raises(bc.ModelError, match=message):
        table(data, **options)


def test_an_unknown_prior_is_named():
    with pytest.raises(bc.ModelError, match="Did you mean 'Normal'"):
        bc.Prior("normal", sigma=1)
    with pytest.raises(bc.ModelError, match="no argument 'sd'"):
        bc.Prior("Normal", sd=1)


@pytest.mark.parametrize(
    "term",
    [
        "I(open('{path}', 'w'))",
        "{{z.to_csv('{path}')}}",
        "np.save('{path}', z)",
        "C(arm, __import__('pathlib').Path('{path}').touch())",
        "I([open('{path}', 'w') for _ in z])",
        "I(z + 9 ** 9 ** 9)",
        "poly(z, 10000)",
    ],
)
def test_a_formula_is_not_code(data, tmp_path, term):
    with pytest.raises(bc.ModelError, match="may use only"):
        table(data, formula=term.format(path=(tmp_path / "written.npy").as_posix()))
    assert not list(tmp_path.iterdir())


def test_the_documented_transforms_equal_computed_columns(data):
    written = table(data, formula="log(z + 9) + I(z ** 2) + C(arm, Treatment('low')) + x:z")
    computed = data.eval(
        "a = log(z + 9)\nb = z ** 2\nc = arm == 'control'\nd = arm == 'high'\ne = x * z"
    )
    np.testing.assert_allclose(written, table(computed, formula="a + b + c + d + e"), atol=1e-8)


def test_past_the_limits_comes_a_refusal_with_the_way_out(posterior):
    with pytest.raises(bc.ModelError, match=r"over the limit of 250,000,000\. Ask for fewer"):
        posterior.survival(times=np.linspace(4, 20, 100), draws=True)
    with pytest.raises(bc.ModelError, match="over the limit of 10,000,000"):
        posterior.survival(times=np.linspace(4, 20, 10_000))
    wide = trial(3000).assign(site=lambda d: (d.index % 600).astype(str))
    with pytest.raises(bc.ModelError, match=r"599 columns.*\(1 \| column\)"):
        table(wide, formula="C(site)")


def test_chunking_changes_no_prediction(posterior, monkeypatch):
    whole = posterior.survival(times=[8, 12]), posterior.contrast("exposed")
    monkeypatch.setattr("bayescure.results.estimands.prediction.CHUNK_CELLS", 20_000)
    monkeypatch.setattr("bayescure.core.likelihood.CHUNK_CELLS", 20_000)
    pd.testing.assert_frame_equal(posterior.survival(times=[8, 12]), whole[0])
    pd.testing.assert_frame_equal(posterior.contrast("exposed"), whole[1])


def random_case(seed):
    """A small table, with ties, extremes and now and then a spoilt cell, and a model for it."""
    rng = np.random.default_rng(seed)
    n, unit = rng.choice([1, 2, 5, 15, 60]), rng.choice([1e-8, 1, 1, 1e9])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def spans():
        return unit * pick(rng.exponential(2, n), rng.integers(1, 4, n), rng.lognormal(0, 6, n))

    entry = spans() * (rng.random(n) < pick(0, 0.5, 1)) / 4
    lower = entry + spans()
    upper = np.choose(rng.integers(3, size=n), [lower, lower + spans() * pick(0, 1), np.inf])
    columns = {"entry": entry, "lower": lower, "upper": upper, "x": rng.normal(size=n) * unit}
    data = pd.DataFrame(columns | {"g": rng.choice(list("ab"), n), "w": rng.exponential(size=n)})
    if rng.random() < 0.4:
        data = data.astype(object)
        data.iloc[rng.integers(n), rng.integers(6)] = pick(None, -1, 0, np.inf, "?", "", 1e300)
    threshold = pick(None, 3 * unit, float(lower[0]))
    outcome = bc.Outcome(
        lower="lower",
        upper="upper",
        entry=pick(None, "entry"),
        threshold=threshold,
        origin=pick(None, None, unit / 2 if threshold is None else None),
    )
    options = {
        "baseline": pick(bc.Spline(), bc.Piecewise(), bc.Steps(), bc.Weibull()),
        "missing": pick("raise", "drop"),
        "weights": pick(None, None, "w"),
        "entry_model": pick(None, None, None, "uniform", "weibull"),
    }
    family, formula = pick("mixture", "promotion"), pick("1", "x", "x + g")
    return data, lambda frame: build(family, frame, outcome, formula, **options)


def test_any_table_gives_a_finite_likelihood_or_a_named_error():
    built = 0
    for seed in range(400):
        data, make = random_case(seed)
        try:
            with collecting():
                model = make(data)
        except (bc.DataError, bc.ModelError):
            continue
        built += 1
        draws = model.prior_predictive(draws=10, seed=seed)._batch.parameters
        centre = {name: np.median(values, axis=0, keepdims=True) for name, values in draws.items()}
        assert np.isfinite(totals(model._problem, centre)).all(), seed
    assert built > 100


def test_the_order_of_rows_changes_no_estimate():
    compared = 0
    for seed in range(1000, 1080):
        data, make = random_case(seed)
        with contextlib.suppress(bc.DataError, bc.ModelError), collecting():
            one, other = (make(d).mle() for d in (data, data.sample(frac=1, random_state=seed)))
            assert one.converged == other.converged, seed
            if one.converged:
                compared += 1
                gaps = (one.summary() - other.summary())["estimate"] / one.summary()["se"]
                assert gaps.abs().max() < 1e-4, seed
    assert compared >= 8
