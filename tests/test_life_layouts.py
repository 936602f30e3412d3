"""Life tables load as they are published."""

import csv
import io
import re
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import published
import pytest
from life_examples import BOTH, read_text, right, side_by_side, ten_years
from published import long_table, rate

import bayescure as bc
from bayescure.errors import collecting
from bayescure.plans import make_plan


@pytest.fixture
def read(tmp_path):
    return partial(read_text, tmp_path)


TEXT_FORMS = {
    "as downloaded": lambda text: text,
    "upper case": str.upper,
    "no title": lambda text: text.split("\n", 2)[2],
    "no empty line": lambda text: text.replace("\n\n", "\n"),
    "two titles": lambda text: "Downloaded for the study of 2024 by the registry\n" + text,
    "a title as wide as the table": lambda text: (
        "Death rates of all Utopia" + text[text.index("\n") :]
    ),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "commas": lambda text: "\n".join(",".join(line.split()) for line in text.split("\n")),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_hmd_death_rates(read, form):
    assert ten_years(read(TEXT_FORMS[form](published.hmd_rates()))) == right(2001)


@pytest.mark.parametrize("years", [published.YEARS, ("1995-1999", "2000-2004")])
@pytest.mark.parametrize("width", [1, 5])
def test_hmd_files_of_every_band(read, width, years):
    ages = np.arange(70, 80) // width * width
    last = int(str(years[-1])[:4])
    wanted = [np.exp(-rate(sex, ages, last).sum()) for sex in BOTH["sex"]]
    by_sex = {sex: read(published.hmd_life_table(sex, width, years)) for sex in BOTH["sex"]}
    assert ten_years(by_sex) == pytest.approx(wanted)
    assert ten_years(read(published.hmd_rates(width, years))) == pytest.approx(wanted)


def test_the_data_may_call_the_sexes_what_a_wide_table_does():
    wide = {"age": published.AGES} | {s[0].upper(): rate(s, published.AGES) for s in BOTH["sex"]}
    assert ten_years(wide, BOTH | {"sex": ["F", "M"]}) == right()


def test_only_sexes_rename_repeated_columns(read):
    frame = read(",Visit 1,,Visit 2,\nid,a,b,a,b\n1,2,3,4,5\n2,3,4,5,6\n3,1,1,1,1\n")
    assert list(frame.columns) == ["id", "a", "b", "a", "b"]


def test_hmd_files_that_are_not_period_rates_are_refused(read):
    with pytest.raises(bc.DataError, match="years of birth"):
        ten_years(read(published.hmd_rates(title="Utopia, Death rates (cohort 1x1), Revised 2024")))
    with pytest.raises(bc.DataError, match=r"'Female' .*not a count"):
        ten_years(read(published.hmd_rates()).eval("Female = Female * 1e5"))


def test_hmd_gaps_of_a_war_and_of_a_small_country(read):
    frame, sexes = read(published.hmd_rates(years=range(1998, 2002))), ["Female", "Male", "Total"]
    frame.loc[frame["Year"] == 1999, sexes] = np.nan
    frame.loc[(frame["Year"] == 2001) & (frame["Age"] == "98"), "Male"] = np.nan
    with pytest.warns(bc.DataWarning) as caught:
        table = bc.LifeTable(frame, date="on")
    assert "no rates for 1999" in str(caught[0].message) and "98" in str(caught[1].message)
    assert ten_years(table) == right(2001)
    found = table.expected_survival({"age": 98, "sex": "male", "on": 2001}, 0)["rate"].item()
    assert found == rate("male", 97, 2001)
    with pytest.raises(bc.DataError, match="before the life table's first year, 2000"):
        ten_years(table, BOTH | {"on": 1998})


@pytest.mark.parametrize("older", [False, True])
def test_the_ons_workbook_and_its_csv(tmp_path, read, older):
    with pytest.warns(bc.DataWarning) as caught:
        sheet = bc.read_table(published.write_ons(tmp_path / "a.xlsx", older), sheet="2000-2002")
    assert "'Males mx'" in str(caught[0].message)
    assert ten_years(sheet) == right()
    csv.writer(output := io.StringIO()).writerows(published.ons_rows(older))
    text = output.getvalue()
    assert ten_years(read(text)) == right()
    assert ten_years(read(text.replace(",", ";").replace(".", ","), "utf-16")) == right()


def test_ons_sheets_join_under_their_middle_years(read):
    csv.writer(output := io.StringIO()).writerows(published.ons_rows())
    sheet = read(output.getvalue())
    assert ten_years(pd.concat([sheet.assign(year=2000), sheet.assign(year=2001)])) == right()


@pytest.mark.parametrize(
    "above",
    [",Males,,Females,", ",Males (Utopia),,Females (Utopia),", ",,Men,,Women", "Males,,,Females,"],
)
def test_headings_tell_blocks_apart_wherever_they_stand(read, above):
    assert ten_years(read(side_by_side(f"{above}\nage,mx,qx,mx,qx"))) == right()


@pytest.mark.parametrize(
    "head",
    [
        "age,mx,qx,mx,qx",
        "age,mx,qx,MX,QX",
        "age,mx,qx,mx.1,qx.1",
        "age,mx...2,qx...3,mx...4,qx...5",
        "age,rate,qx,mx,lx",
        ",Males,Females,,\nage,mx,qx,mx,qx",
        ",Males,,Males,\nage,mx,qx,mx,qx",
    ],
)
def test_repeated_names_are_never_resolved_in_silence(read, head):
    with pytest.raises(bc.DataError, match=r"2 columns for the same thing.*mx.*name each"):
        ten_years(read(side_by_side(head)))


@pytest.mark.parametrize("name", ["age", "year", "sex"])
def test_other_repeated_columns_are_refused_too(name):
    table = long_table().assign(year=2000)
    with pytest.raises(bc.DataError, match=f"2 columns for the same thing.*{name}"):
        ten_years(pd.concat([table, table[name]], axis=1))


def test_statas_popmort(tmp_path):
    published.popmort().to_stata(tmp_path / "popmort.dta", write_index=False)
    frame, coded = bc.read_table(tmp_path / "popmort.dta"), BOTH | {"sex": [2, 1]}
    assert ten_years(frame, coded) == right(2001)
    assert ten_years(frame.assign(rate=-np.log(frame["prob"])), coded) == right(2001)
    in_bands = ten_years(frame[frame["_age"] % 5 == 0], coded)[0]
    assert in_bands == pytest.approx(np.exp(-5 * rate("female", np.array([70, 75]), 2001).sum()))
    with pytest.raises(bc.DataError, match=r"surviving a year. Call that of dying q"):
        ten_years(frame.eval("prob = 1 - prob"), coded)


@pytest.mark.parametrize(
    "names",
    [
        ("Females", "Males"),
        ("WOMEN", "MEN"),
        ("F", "M"),
        ("mx_female", "mx_male"),
        ("rateFemale", "rateMale"),
        ("Female q(x)", "Male q(x)"),
        ("qx (women)", "qx (men)"),
    ],
)
def test_wide_tables(names):
    rates = [rate(sex, published.AGES) for sex in BOTH["sex"]]
    values = -np.expm1(-np.array(rates)) if "q" in names[0] else rates
    assert (
        ten_years({"Age (years)": published.AGES} | dict(zip(names, values, strict=True)))
        == right()
    )


def test_doubtful_wide_tables_say_so(read):
    wide = long_table().pivot(index="age", columns="sex", values="rate").reset_index()
    with pytest.warns(bc.DataWarning, match="name the columns qx_female"):
        bc.LifeTable(read(f"Probability of dying\n{wide.to_csv(index=False)}"))
    with pytest.warns(bc.DataWarning, match="'deaths_male' are not rates"):
        assert ten_years(wide.assign(deaths_male=wide["age"])) == right()
    with pytest.raises(bc.DataError, match="different columns"):
        bc.LifeTable(wide.rename(columns={"male": "qx_male"}))


def test_a_stratum_may_be_called_male():
    table = long_table().eval("male = 1 * (sex == 'male')").drop(columns="sex")
    assert ten_years(table, {"age": 70, "male": [0, 1]}) == right()


def test_notes_are_not_matched():
    table = long_table()
    sparse = pd.Series({3: "revised", 120: "smoothed"})
    for notes in ({"Notes": sparse}, {"comment": np.nan}, {"Source": "simulated"}):
        assert ten_years(table.assign(**notes)) == right()
    for notes in (sparse, np.where(table["age"] > 90, "modelled", "observed")):
        with pytest.warns(bc.DataWarning, match="'Anmerkung' was taken for notes"):
            assert ten_years(table.assign(Anmerkung=notes)) == right()
    needed = table.rename(columns={"sex": "source"})
    assert ten_years(needed, {"age": 70, "source": BOTH["sex"]}) == right()


PLAN = 'model = "mixture"\n[outcome]\ntime = "t"\nevent = "d"\n[background_hazard]\n'


def plan_refit(keys, folder):
    with collecting():
        return make_plan(tomllib.loads(PLAN + keys), folder)


def test_a_plan_chooses_a_sheet_or_a_file_for_each_sex(tmp_path):
    published.write_manual_files(tmp_path)
    with pytest.raises(bc.DataError, match=r"\[background_hazard\].*sheet='2000-2002'"):
        plan_refit('rates = "national.xlsx"', tmp_path)
    plan = plan_refit('rates = "national.xlsx"\nsheet = "2000-2002"', tmp_path)
    assert ten_years(plan.arguments["background_hazard"]) == right()
    files = 'rates = { female = "fltper_1x1.txt", male = "mltper_1x1.txt" }\n'
    plan = plan_refit(files + 'date = "on"\ndate_format = "%m/%d/%Y"', tmp_path)
    assert ten_years(plan.arguments["background_hazard"], BOTH | {"on": "06/01/2001"}) == right(
        2001
    )
    assert [path.name for path in plan.files] == ["fltper_1x1.txt", "mltper_1x1.txt"]
    with pytest.raises(bc.ModelError, match="'sheet' needs a file"):
        plan_refit("rates = { age = [0], rate = [0.01] }\nsheet = 1", tmp_path)


def test_the_manuals_plan_reads_its_life_table(tmp_path, monkeypatch):
    page = Path(__file__).parents[1] / "docs" / "life-tables.md"
    published.write_manual_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    [keys] = re.findall(r"```toml\n\[background_hazard\]\n(.*?)```", page.read_text("utf-8"), re.S)
    plan = plan_refit(keys, tmp_path)
    assert ten_years(plan.arguments["background_hazard"]) == right()
