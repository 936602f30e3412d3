"""Life tables load as they are published, and nobody gets another's rates in silence."""

import csv
import doctest
import io
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import published
import pytest
from published import long_table, rate, survival

import bayescure as bc
from bayescure.errors import collecting
from bayescure.plans import make_plan
from bayescure.reporting.report import prose
from bayescure.reporting.report.analysis import analyse
from bayescure.results.batches.intervals import Interval

BOTH = {"age": 70, "sex": ["female", "male"], "on": "2001-06-01"}


@pytest.fixture
def read(tmp_path):
    """Reads a file's text, whose title gives a warning."""

    def read(text, encoding="utf-8"):
        (tmp_path / "rates.txt").write_text(text, encoding=encoding)
        with collecting():
            return bc.read_table(tmp_path / "rates.txt")

    return read


def ten_years(rates, people=BOTH):
    table = rates if isinstance(rates, bc.LifeTable) else bc.LifeTable(rates, date="on")
    return table.expected_survival(people, 10)["survival"].tolist()


def right(year=2000):
    return pytest.approx([survival("female", year), survival("male", year)], rel=1e-9)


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


def test_one_sexs_file_is_not_given_to_the_other(read):
    women = read(published.hmd_life_table("female"))
    assert "for females only" in repr(bc.LifeTable(women, date="on"))
    assert ten_years(women, BOTH | {"sex": "Female"}) == pytest.approx([survival("female", 2001)])
    for sexes in (["female", "male"], ["F", "M"], [2, 1]):
        with pytest.warns(bc.DataWarning, match=r"for females only, but column 'sex' has.* 1\."):
            ten_years(women, BOTH | {"sex": sexes})
    with pytest.warns(bc.DataWarning, match="every subject gets those rates"):
        found = ten_years(women, {"age": 70, "on": 2001})
    assert found == pytest.approx([survival("female", 2001)])
    with pytest.raises(bc.DataError, match=r"given for 'male' is for females.*Females"):
        ten_years({"male": women, "female": women})
    everyone = read(published.hmd_life_table("total"))
    assert ten_years(everyone) == pytest.approx([survival("total", 2001)] * 2)


@pytest.mark.parametrize("name", ["sex", "Gender", "region"])
def test_a_stratum_with_one_value_is_not_given_to_everyone(name):
    table = long_table().query("sex == 'female'").rename(columns={"sex": name})
    with pytest.raises(bc.DataError, match=f"matched on '{name}'"):
        ten_years(table, {"age": 70, "other": ["female", "male"]})


def one_sex(sex):
    return long_table().query("sex == @sex").drop(columns="sex")


@pytest.mark.parametrize(
    ("title", "sexes"),
    [
        ("Life table for women", ["F", "F"]),
        ("Life table for women", [2, 2]),
        ("Prepared by the Women's Hospital", ["female", "male"]),
        ("Men and women", ["female", "male"]),
    ],
)
def test_a_title_turns_away_nobody_whom_it_may_be_for(read, title, sexes):
    table = read(f"{title}\n{one_sex('female').to_csv(index=False)}")
    assert ten_years(table, BOTH | {"sex": sexes}) == pytest.approx([survival("female")] * 2)


def test_a_sheet_or_a_column_named_for_one_sex_is_noticed(tmp_path):
    one_sex("male").to_excel(tmp_path / "a.xlsx", sheet_name="Males", index=False)
    half = one_sex("male").add_prefix("Males ")
    for table in (bc.read_table(tmp_path / "a.xlsx"), half):
        with pytest.warns(bc.DataWarning, match="for males only.*'female' in row 0"):
            ten_years(table)
        assert ten_years({"female": one_sex("female"), "male": table}) == right()


def test_coded_sexes_are_checked_and_printed(read):
    women, men = (read(published.hmd_life_table(sex)) for sex in BOTH["sex"])
    table = bc.LifeTable({2: women, 1: men}, date="on")
    assert ten_years(table, BOTH | {"sex": [2, 1]}) == right(2001)
    assert "for sex 2 (females)" in repr(table) and "for sex 1 (males)" in repr(table)
    with pytest.raises(bc.DataError, match="for 2 and 1 are both for females"):
        bc.LifeTable({2: women, 1: women}, date="on")
    with pytest.warns(bc.DataWarning, match="for 2 and 1 have the same rates"):
        bc.LifeTable({2: one_sex("female"), 1: one_sex("female")})


def test_a_tables_warnings_and_source_reach_the_fit_and_its_report(tmp_path):
    swapped = side_by_side(",Females,,Males,\nage,mx,qx,mx,qx")
    (tmp_path / "rates.csv").write_text(f"Utopia 2000-2002\n{swapped}")
    data = bc.datasets.registry_cohort(400)
    with collecting() as shown:
        table = bc.LifeTable(bc.read_table(tmp_path / "rates.csv"))
        options = {"baseline": bc.Weibull(), "background_hazard": table}
        bc.MixtureCure(data, bc.Outcome("years", "died"), **options).mle().save(tmp_path / "f.nc")
        fit = bc.load(tmp_path / "f.nc")
    for words in ("higher for women", "was taken as the header", "repeats its names"):
        assert sum(words in str(note) for note in shown) == 1
        assert sum(words in str(note) for note in fit.warnings) == 1
    with collecting():
        analysis = analyse(fit, None, None, False, Interval(0.95, "eti"), False)
    assert any("higher for women" in caution for caution in prose.cautions(analysis))
    assert """one period's rates for every date""" in repr(table)
    assert 'from rates.csv, titled "Utopia 2000-2002"' in repr(table)


def test_fits_pool_whichever_file_their_rates_came_from(tmp_path):
    data = bc.datasets.registry_cohort(400)

    def fit(name, **options):
        long_table().to_csv(tmp_path / name, index=False)
        table = bc.LifeTable(bc.read_table(tmp_path / name), **options)
        outcome = bc.Outcome("years", "died")
        return bc.MixtureCure(data, outcome, baseline=bc.Weibull(), background_hazard=table).mle()

    with collecting():
        fit("a.csv").save(tmp_path / "a.nc")
        fits = [bc.load(tmp_path / "a.nc"), fit("b.csv")]
        assert bc.pool(fits).settings["imputations"] == 2
        with pytest.raises(bc.ModelError, match="background_hazard differs"):
            bc.pool([fits[0], fit("a.csv", smr=1.1)])


def model_warnings(table, data):
    with collecting():
        options = {"baseline": bc.Weibull(), "background_hazard": table}
        model = bc.MixtureCure(data, bc.Outcome("years", "died"), **options)
    return " ".join(map(str, model.warnings))


def test_doubts_about_the_match_stay_with_the_model(read):
    data, rates = bc.datasets.registry_cohort(400), bc.datasets.life_table()
    men = bc.LifeTable(read(f"Males\n{one_sex('male').to_csv(index=False)}"))
    assert "has 'female' in rows" in model_warnings(men, data)
    assert "no column 'sex' to check" in model_warnings(men, data.drop(columns="sex"))
    assert "life table" not in model_warnings(men, data.query("sex == 'male'"))
    early = bc.LifeTable(rates[rates["year"] < rates["year"].min() + 2], date="diagnosed")
    assert "used over 10 years later" in model_warnings(early, data)
    assert "life table" not in model_warnings(bc.LifeTable(rates, date="diagnosed"), data)


def test_a_short_table_warns_unless_its_last_band_is_open():
    data, old = bc.datasets.registry_cohort(400), {"age": 88}
    closed, opened = (
        bc.LifeTable({"age": ["0-69", last], "rate": [0.01, 0.06]}) for last in ("70", "70+")
    )
    assert "Extend the table" in model_warnings(closed, data)
    assert "Extend" not in model_warnings(opened, data)
    with pytest.warns(bc.DataWarning, match=r"stops at age 70.*write its age as 70\+"):
        assert ten_years(closed, old) == ten_years(opened, old)


def by_year(years):
    return pd.concat([long_table().assign(year=year) for year in years])


def test_skipped_years_are_named_and_even_steps_are_bands():
    with pytest.warns(bc.DataWarning, match="used throughout '1976-2010'.*the year as 1976-2010"):
        found = ten_years(by_year([1975, 1976, 2011, 2012]))
    assert ten_years(by_year([1975, "1976-2010", 2011, 2012])) == found
    assert ten_years(by_year([1990, 1995, 2000])) == right()
    with pytest.warns(bc.DataWarning, match="used throughout '1975-2009'"):
        ten_years(by_year([1975, 2010]))
    with pytest.raises(bc.DataError, match="write each one's middle year"):
        ten_years(by_year(["1999-2001", "2000-2002"]))


def test_one_year_probabilities_at_every_fifth_age_are_doubted():
    ages = np.arange(0, 100, 5)
    rates = 0.17 * np.exp(0.1 * (ages - 85))
    wanted = pytest.approx([np.exp(-5 * rates[14:16].sum())])
    with pytest.warns(bc.DataWarning, match="within one year.*as the column prob"):
        bc.LifeTable({"age": ages, "qx": -np.expm1(-rates)})
    assert ten_years({"age": ages, "prob": np.exp(-rates)}, {"age": 70}) == wanted
    assert ten_years({"age": ages, "qx": -np.expm1(-5 * rates)}, {"age": 70}) == wanted


def test_refusals_name_the_cause():
    table = long_table()
    wide = table.pivot(index="age", columns="sex", values="rate").reset_index()
    for words, faulty in {
        "rates by sex .*remove 'mx'": wide.assign(mx=wide["male"]),
        "rates by sex .*remove 'rate'": wide.rename(columns={"male": "mx_male"}).assign(rate=0.1),
        "'deaths' differs from age to age": table.assign(deaths=(table["rate"] * 500).round()),
        "call it year": by_year([2000, 2001]).rename(columns={"year": "period"}),
        "use bayescure.read_table": {"female": "women.txt", "male": "men.txt"},
    }.items():
        with pytest.raises(bc.DataError, match=words):
            ten_years(faulty)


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


def side_by_side(head):
    rows = (f"{a},{rate('male', a)},0.5,{rate('female', a)},0.5\n" for a in range(101))
    return f"{head}\n{''.join(rows)}"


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


def test_swapped_or_mistyped_sexes_are_named(read):
    with pytest.warns(bc.DataWarning, match="higher for women than for men"):
        bc.LifeTable(read(side_by_side(",Females,,Males,\nage,mx,qx,mx,qx")))
    swapped = long_table().replace({"female": "M", "male": "F"}).rename(columns={"sex": "gender"})
    with pytest.warns(bc.DataWarning, match="higher for women than for men"):
        bc.LifeTable(swapped.assign(region="North"))
    table = long_table()
    table.loc[7, "sex"] = "female."
    with pytest.raises(bc.DataError, match=r"'sex' .*'female\.'.* in row 7\. Correct the spelling"):
        bc.LifeTable(table)


@pytest.mark.parametrize("label", ["female.", "ｆｅｍａｌｅ", "**female**"])
def test_a_mistyped_sex_is_named_in_a_table_of_several_years(label):
    table = by_year([2000, 2001, 2002]).reset_index(drop=True)
    table.loc[7, "sex"] = label
    with pytest.raises(bc.DataError, match=rf"'sex' .*'{re.escape(label)}'.* in row 7\. Correct"):
        bc.LifeTable(table, date="on")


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


def planned(keys, folder):
    with collecting():
        return make_plan(tomllib.loads(PLAN + keys), folder)


def test_a_plan_chooses_a_sheet_or_a_file_for_each_sex(tmp_path):
    published.write_manual_files(tmp_path)
    with pytest.raises(bc.DataError, match=r"\[background_hazard\].*sheet='2000-2002'"):
        planned('rates = "national.xlsx"', tmp_path)
    plan = planned('rates = "national.xlsx"\nsheet = "2000-2002"', tmp_path)
    assert ten_years(plan.arguments["background_hazard"]) == right()
    files = 'rates = { female = "fltper_1x1.txt", male = "mltper_1x1.txt" }\n'
    plan = planned(files + 'date = "on"\ndate_format = "%m/%d/%Y"', tmp_path)
    assert ten_years(plan.arguments["background_hazard"], BOTH | {"on": "06/01/2001"}) == right(
        2001
    )
    assert [path.name for path in plan.files] == ["fltper_1x1.txt", "mltper_1x1.txt"]
    with pytest.raises(bc.ModelError, match="'sheet' needs a file"):
        planned("rates = { age = [0], rate = [0.01] }\nsheet = 1", tmp_path)


def test_the_manual_shows_these_layouts_and_real_output(tmp_path, monkeypatch):
    page = Path(__file__).parents[1] / "docs" / "lifetimes.md"
    published.write_manual_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    with collecting():
        result = doctest.testfile(
            str(page), False, optionflags=doctest.NORMALIZE_WHITESPACE, encoding="utf-8"
        )
    assert result.attempted and not result.failed
    [keys] = re.findall(r"```toml\n\[background_hazard\]\n(.*?)```", page.read_text("utf-8"), re.S)
    plan = planned(keys, tmp_path)
    assert ten_years(plan.arguments["background_hazard"]) == right()
