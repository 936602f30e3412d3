"""Dates and categories as people type them."""

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, trial

import bayescure as bc
from bayescure.errors import collecting

DAYS = pd.to_datetime(["1994-03-25", "2001-11-02", "1998-07-04"])
RATES = pd.DataFrame({"age": 0, "year": range(1960, 2011), "rate": np.linspace(0.2, 0.01, 51)})


def expected(dates, date_format=None):
    """It differs from each day to the next."""
    table = bc.LifeTable(RATES, date="on", date_format=date_format)
    return table.expected_survival({"age": 60, "on": dates}, 5)["survival"].tolist()


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%Y", " %d. %m. %Y", "%d/%m/%Y 00:00"),
        *("%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%d %B %Y", "%B %d, %Y", "%d%b%Y:00:00:00"),
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%m-%dT00:00:00+01:00"),
    ],
)
def test_a_column_with_one_reading_is_read(form):
    written = DAYS.strftime(form)
    assert expected(written) == expected(written.str.upper().astype("category")) == expected(DAYS)


def test_spellings_may_be_mixed():
    assert expected(["25th March 1994", "2001-11-02", "4 Jul. 1998"]) == expected(DAYS)
    assert expected(["25/3/1994", "2/11/2001"]) == expected(DAYS[:2])
    assert expected(["05/05/1994"]) == expected(["1994-05-05"])


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%d.%m.%Y", "%m-%d-%Y", "%d/%m/%Y %H:%M"])
def test_two_readings_are_refused_with_the_format_that_settles_them(form):
    written = DAYS[1:].strftime(form)
    with pytest.raises(bc.DataError, match=r"'on'.*rows 0, 1.*\[background_hazard\]") as caught:
        expected(written)
    assert repr(form) in str(caught.value)
    assert expected(written, form) == expected(DAYS[1:])


@pytest.mark.parametrize("form", ["%d/%m/%y", "%d-%b-%y", "%Y%m%d", "%d%m%Y"])
def test_short_years_and_plain_numbers_need_a_format(form):
    written = DAYS.strftime(form)
    written = written.astype(int) if written.str.isdigit().all() else written
    with pytest.raises(bc.DataError, match=r"is not a date.*date_format"):
        expected(written)
    assert expected(written, form) == expected(DAYS.strftime("%F"), form) == expected(DAYS)


@pytest.mark.parametrize(
    ("dates", "date_format", "words"),
    [
        (["25/03/1994", "26/03/1994", "03/27/1994"], None, "other order.*'03/27/1994'.*row 2"),
        (["25/03/1994", "31/02/1994"], None, "not a date.*'31/02/1994'.*row 1"),
        (["25 Mar 1994", "25 Mrz 1994"], None, "not a date.*row 1"),
        (["25/03/1994", "2001-02-11 00:00:00"], None, "row 1. A spreadsheet may have swapped"),
        (["25/03/1994"], "%m/%d/%Y", "not a date.*change date_format"),
        (["25/03/2990"], None, "after the year 2300"),
        (["25/03/2990"], "%d/%m/%Y", "after the year 2300"),
        (["1994.5"], None, "not a date"),
        (["25/03/68"], "%d/%m/%y", "in the future"),
    ],
)
def test_dates_that_cannot_be_right_are_named(dates, date_format, words):
    with pytest.raises(bc.DataError, match=words):
        expected(dates, date_format)


@pytest.mark.parametrize("date_format", ["dd/mm/yyyy", "%d/%M/%Y", "%m/%Y", "%d/%d/%Y", True])
def test_a_format_must_hold_a_whole_date(date_format):
    with pytest.raises(bc.ModelError, match="date_format must give"):
        expected(DAYS, date_format)


def test_the_format_is_printed_and_saved(tmp_path):
    data = bc.datasets.registry_cohort(400)
    data["diagnosed"] = data["diagnosed"].dt.strftime("%d/%m/%y")
    table = bc.LifeTable(bc.datasets.life_table(), date="diagnosed", date_format="%d/%m/%y")
    with collecting():
        model = bc.MixtureCure(
            data, bc.Outcome("years", "died"), baseline=bc.Weibull(), background_hazard=table
        )
        fit = model.mle()
    assert "%d/%m/%y" in repr(model)
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.mean_survival(data[:1]).equals(fit.mean_survival(data[:1]))


@pytest.mark.parametrize("form", ["%m/%Y", "%m-%Y", "%b %Y", "%B %Y", "%Y-%m", "%Y.%m"])
def test_a_month_stands_for_its_first_day(form):
    assert expected(DAYS.strftime(form)) == expected(DAYS.strftime("%Y-%m-01"))


@pytest.mark.parametrize("origin", ["1899-12-30", "1960-01-01"])
def test_counts_of_days_are_told_their_origin(origin):
    counts = (DAYS - pd.Timestamp(origin)).days
    with pytest.raises(bc.DataError, match=f"unit='D'.*{origin}"):
        expected(counts)
    assert expected(pd.to_datetime(counts, unit="D", origin=origin)) == expected(DAYS)


def test_one_row_does_not_decide_the_order_in_silence():
    written = ["25/03/1994", *["02/11/2001"] * 30]
    with pytest.warns(bc.DataWarning, match="day first only because of row 0; 30 other"):
        found = expected(written)
    assert expected(written, "%d/%m/%Y") == found


@pytest.mark.parametrize(("form", "other"), [("%d/%m/%Y", "%m/%d/%Y"), ("%m/%d/%Y", "%d/%m/%Y")])
def test_new_subjects_dates_are_read_in_the_order_of_the_fitted_ones(tmp_path, form, other):
    cohort = bc.datasets.registry_cohort(400)
    table = bc.LifeTable(bc.datasets.life_table(), date="diagnosed")

    def written(form):
        return cohort.assign(diagnosed=cohort["diagnosed"].dt.strftime(form))

    def mean(fit, form, day):
        subject = {"age": 70, "sex": "male", "diagnosed": pd.Timestamp(day).strftime(form)}
        return fit.mean_survival(subject)["estimate"].item()

    with collecting():
        options = {"baseline": bc.Weibull(), "background_hazard": table}
        model = bc.MixtureCure(written(form), bc.Outcome("years", "died"), **options)
        fit, turned = model.mle(), model.with_data(written(other)).mle()
    fit.save(tmp_path / "fit.nc")
    wanted = mean(fit, "%Y-%m-%d", "2010-02-11")
    assert mean(turned, other, "2010-02-11") == wanted != mean(fit, "%Y-%m-%d", "2010-11-02")
    for each in (fit, bc.load(tmp_path / "fit.nc")):
        assert mean(each, form, "2010-02-11") == wanted
        with pytest.raises(bc.DataError, match=r"other order.*model's data had the"):
            mean(each, other, "2010-03-25")
    assert table.day_first is None


def with_stray(stray, levels=("female", "male")):
    data = trial(200).assign(sex=lambda d: np.array(levels, dtype=object)[d["x"]])
    data.loc[7, "sex"] = stray
    with collecting():
        return bc.MixtureCure(data, TIMES, incidence="sex")


@pytest.mark.parametrize("stray", ["female.", "Female,", "'female", '"male"', ".male", "male ;"])
def test_stray_punctuation_is_refused(stray):
    with pytest.raises(bc.DataError, match=r"'sex'.*punctuation.*in row 7"):
        with_stray(stray)


@pytest.mark.parametrize("stray", ["femal", "femlae", "female?", "fe-male", "mald", "F", "m"])
def test_a_rare_near_miss_is_named(stray):
    said = f"{stray!r} in row 7, which may be a misspelling of"
    assert any(said in str(note) for note in with_stray(stray).warnings)


def test_a_common_category_with_a_mark_is_fitted():
    for levels in (["A", "A'"], ["3", "3'", "5'"]):
        data = trial(200).assign(arm=np.resize(levels, 200))
        model = bc.MixtureCure(data, TIMES, incidence="C(arm)")
        assert len(model.npmle().summary()) == len(levels)
    data = trial(200).assign(sex=np.resize(["female", "male"] * 4 + ["female."], 200))
    with pytest.warns(bc.DataWarning, match=r"'female\.' in rows 8, 17.*misspelling of 'female'"):
        bc.MixtureCure(data, TIMES, incidence="sex")


@pytest.mark.parametrize(
    "levels",
    [
        ("node+", "none", "node-"),
        ("<5 cm", "5 cm", ">5 cm"),
        ("5 mg", "15 mg", ".5 mg"),
        ("stage II", "stage IIIA", "stage IIIB"),
        ("arm A", "arm B", "arm C"),
        ("female", "male", "other"),
    ],
)
def test_categories_that_differ_on_purpose_pass(levels):
    model = with_stray(levels[2], levels[:2])
    assert not any("misspelling" in str(note) for note in model.warnings)


def test_a_mistyped_event_is_not_taken_for_censoring():
    data = trial(100).assign(status=lambda d: np.where(d["event"], "dead", "alive"))
    data.loc[7, "status"] = "dead."
    with pytest.raises(bc.DataError, match=r"'dead\.'.*in row 7"):
        bc.MixtureCure(data, bc.Outcome("time", "status", event_value="dead"))


def model_with_visits(*visits):
    data = trial(100)
    data["visit"] = [visits[row % len(visits)] for row in range(len(data))]
    return bc.PromotionTimeCure(data, bc.Outcome("time", "event"), risk="visit")


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%SZ", "%d/%m/%y", "%d-%b-%y"])
def test_a_date_as_programs_write_it_is_not_taken_for_a_category(spelling):
    with pytest.raises(bc.DataError, match="'visit' holds dates"):
        model_with_visits(*(pd.Timestamp(1994, 3, day).strftime(spelling) for day in (5, 25)))


@pytest.mark.parametrize(
    "visits",
    [("Mar 1994", "Sep 1994"), ("1 dose 2000", "2 doses 2000"), ("5 Mar 1994", "March 25, 1994")],
)
def test_a_label_with_a_year_or_a_date_in_words_stays_a_category(visits):
    model_with_visits(*visits)
