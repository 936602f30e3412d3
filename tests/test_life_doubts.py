"""A life table that is faulty, or may not suit the subjects, says so, and the fit keeps that."""

import re
from functools import partial

import numpy as np
import pandas as pd
import published
import pytest
from life_examples import BOTH, read_text, right, side_by_side, ten_years
from published import long_table, survival

import bayescure as bc
from bayescure.errors import collecting
from bayescure.reporting.report import prose
from bayescure.reporting.report.computing import analyse, findings
from bayescure.results.batches.intervals import Interval


@pytest.fixture
def read(tmp_path):
    return partial(read_text, tmp_path)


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
        analysis = analyse(
            findings(fit, None, None, Interval(0.95, "eti"), None), None, False, False
        )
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
        with pytest.raises(bc.ModelError, match="differs in its background_hazard"):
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
