"""What a Stata, SAS, SPSS, Parquet or Excel file declares about its columns is believed."""

import datetime
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlsxwriter
from cohorts import trial
from pyarrow import parquet

import bayescure as bc
from bayescure import DataError, DataWarning, read_table

TIMES = bc.Outcome("time", "event")
WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@pytest.fixture
def saved(tmp_path):
    def saved(suffix, columns, **options):
        path = tmp_path / f"data.{suffix}"
        WRITERS[suffix](pd.DataFrame(columns), str(path), **options)
        return path

    return saved


def terms(data, formula):
    return bc.PromotionTimeCure(data, TIMES, risk=formula).npmle().summary().loc["risk"].index[1:]


@pytest.mark.parametrize("suffix", WRITERS)
def test_character_codes_stay_text_into_the_model(saved, suffix):
    data = trial(120)[["time", "event"]].astype(float)
    data = data.assign(site=["710", "701", "007"] * 40, icd=["174.10", "174.1"] * 60, flag="TRUE")
    frame = read_table(saved(suffix, data.assign(event=data["event"].astype(int).astype(str))))
    for name in ("site", "icd", "flag"):
        assert frame[name].tolist() == data[name].tolist()
    # Unlike a note in attrs, the column's type outlives a merge.
    merged = frame.merge(pd.DataFrame({"flag": ["TRUE"]}))
    assert list(terms(merged, "site + icd")) == ["site[T.701]", "site[T.710]", "icd[T.174.10]"]


def test_the_manuals_adtte_analysis(tmp_path, monkeypatch):
    data, formulas = trial(300), {"incidence": "x + C(site)", "latency": "x"}
    data["site"] = [701, 702, 710] * 100
    rows = {"USUBJID": [f"01-{n:04}" for n in range(300)], "SITEID": data["site"].astype(str)}
    rows |= {"TRTP": np.where(data["x"], "Drug", "Placebo"), "AVAL": data["time"]}
    pfs = pd.DataFrame(rows).assign(PARAMCD="PFS", CNSR=1.0 - data["event"])
    monkeypatch.chdir(tmp_path)
    pyreadstat.write_xport(pd.concat([pfs, pfs.assign(PARAMCD="OS", CNSR=1.0)]), "adtte.xpt")
    page = (Path(__file__).parents[1] / "docs" / "reading-files.md").read_text("utf-8")
    names = {"bc": bc}
    exec(re.search("```py\n(.*?)```", page, re.DOTALL)[1], names)
    direct = bc.MixtureCure(data, TIMES, **formulas).npmle().summary()
    np.testing.assert_allclose(names["model"].npmle().summary(), direct, rtol=1e-6)


def test_only_a_blank_character_value_is_missing(saved):
    with pytest.warns(DataWarning, match="'NA' in the text column 'region'.*record 3.*as text"):
        frame = read_table(saved("xpt", {"t": [1, 2, 3], "region": ["Asia", "", "NA"]}))
    assert frame["region"].fillna("blank").tolist() == ["Asia", "blank", "NA"]


def test_amounts_declared_as_text_are_not_categories_in_silence(saved):
    data = trial(300)[["time", "event"]].assign(age=[str(40 + n % 25) for n in range(300)])
    with pytest.warns(DataWarning, match="'age' is declared as text.*25 numbers.*to_numeric"):
        bc.PromotionTimeCure(read_table(saved("parquet", data)), TIMES, risk="age")


def test_decimal_asks_for_text_with_that_mark_to_be_numbers(saved):
    path = saved("sav", {"t": ["1,5", "2"], "site": ["01", "02"]})
    with pytest.warns(DataWarning, match="column 't'.*read as numbers"):
        assert read_table(path, decimal=",").to_dict("list") == {
            "t": [1.5, 2],
            "site": ["01", "02"],
        }


def test_repeated_names_keep_their_own_columns(saved, tmp_path):
    transport = saved("xpt", {"DOSE": [1, 2], "DOSX": ["a", "b"]}, file_format_version=5)
    transport.write_bytes(transport.read_bytes().replace(b"DOSX", b"DOSE"))
    parquet.write_table(pa.table([[1, 2], ["a", "b"]], ["DOSE", "DOSE"]), tmp_path / "data.pq")
    for frame in (read_table(transport), read_table(tmp_path / "data.pq")):
        assert list(frame.columns) == ["DOSE", "DOSE"]
        assert frame.to_numpy().tolist() == [[1, "a"], [2, "b"]]


def workbook(path, *columns, mode="auto"):
    """As XlsxWriter writes it. A pair is a formula and the result that the program gives it."""
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        book.set_calc_mode(mode)
        book.add_worksheet("Empty")
        sheet = book.add_worksheet("Cohort")
        for at, column in enumerate(columns):
            for row, cell in enumerate(column):
                if isinstance(cell, tuple):
                    sheet.write_formula(row, at, cell[0], None, cell[1])
                else:
                    sheet.write(row, at, cell)
    return path


def edited(path, old, new):
    with zipfile.ZipFile(path) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    with zipfile.ZipFile(path, "w") as target:
        for name, xml in parts.items():
            target.writestr(name, re.sub(old, new, xml))
    return path


def test_a_workbooks_text_cells_never_lose_a_code(tmp_path):
    columns = ["icd", "174.1", "174.10"], ["site", "007", "12"], ["age", "40", "51"]
    with pytest.warns(DataWarning) as caught:
        frame = read_table(workbook(tmp_path / "data.xlsx", *columns))
    assert frame.to_numpy().tolist() == [["174.1", "007", 40], ["174.10", "12", 51]]
    assert ["kept as text" in str(each.message) for each in caught] == [True, True, False]


@pytest.mark.parametrize("mode", ["auto", "manual"])
@pytest.mark.parametrize("formula", ["=A2/7", "{=A2/7}", ("=A2/7", "")])
def test_formulas_that_were_never_computed_are_refused(tmp_path, formula, mode):
    path = workbook(tmp_path / "data.xlsx", ["days", 14, 21], ["week", formula, 3], mode=mode)
    with pytest.raises(DataError, match=r"Cell B2 .*'week'.*save it again"):
        read_table(path)


def test_a_text_formula_without_a_result_is_refused(tmp_path):
    path = workbook(tmp_path / "data.xlsx", ["t", 1, 2], ["g", ("=C2", "a"), ("=C3", "b")])
    with pytest.raises(DataError, match=r"Cell B3 .*'g'.*no saved result"):
        read_table(edited(path, rb"<v>b</v>", b""))


def test_computed_formulas_are_read(tmp_path):
    path, days = tmp_path / "data.xlsx", ["days", 14, 0]
    given = workbook(path, days, ["week", ("=A2/7", 2), ("=A3+1", 1)])
    assert read_table(given)["week"].tolist() == [2, 1]
    with pytest.warns(DataWarning, match="'week'.*result 0 in row 3 may never"):
        read_table(workbook(path, days, ["week", ("=A2/7", 2), "=A3/7"]))
    # A spreadsheet program drops the request to recalculate when it saves.
    resaved = edited(workbook(path, days, ["week", "=0", "=0"]), rb' fullCalcOnLoad="1"', b"")
    assert read_table(resaved)["week"].tolist() == [0, 0]


@pytest.mark.parametrize("library_header", [240, 0], ids=["one library", "joined files"])
@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_files_data_sets_are_read_by_name(saved, tmp_path, version, library_header):
    tables = {"ADSL": {"AGE": [61, 70, 55]}, "ADTTE": {"AVAL": [1.5, 2], "CNSR": [0, 1]}}
    first, second = (
        saved("xpt", columns, table_name=name, file_format_version=version).read_bytes()
        for name, columns in tables.items()
    )
    (path := tmp_path / "both.xpt").write_bytes(first + second[library_header:])
    with pytest.raises(DataError, match=r"several data sets \('ADSL', 'ADTTE'\).*sheet='ADSL'"):
        read_table(path)
    with pytest.raises(DataError, match="Did you mean 'ADTTE'"):
        read_table(path, sheet="ADTE")
    assert read_table(path, sheet="adtte").to_dict("list") == tables["ADTTE"]
    assert read_table(path, sheet=0).to_dict("list") == tables["ADSL"]


DAYS = np.array(["1600-02-29", "2020-05-17", "9999-12-31", "12000-01-01", "NaT"], "datetime64[D]")


@pytest.mark.parametrize(
    ("suffix", "display", "zero", "unit"),
    [
        ("dta", "%td", "1960-01-01", "D"),
        ("dta", "%tdDD/NN/CCYY", "1960-01-01", "D"),
        ("dta", "%tc", "1960-01-01", "ms"),
        ("xpt", "DATE9.", "1960-01-01", "D"),
        ("xpt", "YYMMDD10.", "1960-01-01", "D"),
        ("xpt", "DATETIME20.", "1960-01-01", "s"),
        ("sav", "EDATE10", "1582-10-14", "s"),
        ("sav", "DATETIME20", "1582-10-14", "s"),
    ],
)
def test_early_and_late_dates(saved, suffix, display, zero, unit):
    stored = (DAYS - np.datetime64(zero)) / np.timedelta64(1, unit)
    frame = read_table(saved(suffix, {"day": stored, "t": 1}, variable_format={"day": display}))
    np.testing.assert_array_equal(frame["day"].to_numpy(), DAYS)
    with pytest.raises(DataError, match="'day' holds dates"):
        bc.PromotionTimeCure(frame, bc.Outcome("day", "t"))


def test_early_and_late_dates_in_parquet_and_excel(tmp_path):
    path = tmp_path / "data.parquet"
    table = pa.table({"day": DAYS, "moment": DAYS.astype("datetime64[us]")})
    for old_style in (False, True):
        parquet.write_table(
            table, path, use_deprecated_int96_timestamps=old_style, store_schema=False
        )
        for _, column in read_table(path).items():
            np.testing.assert_array_equal(column.to_numpy(), DAYS)
    days = [datetime.datetime(2020, 5, 17), datetime.datetime(9999, 12, 31)]
    frame = read_table(workbook(tmp_path / "data.xlsx", ["day", *days]))
    np.testing.assert_array_equal(frame["day"].to_numpy(), DAYS[1:3])


def test_a_value_that_is_no_date_does_not_stop_the_file(saved):
    with pytest.warns(DataWarning, match=r"'day'.*no date \(record 2\)"):
        frame = read_table(saved("dta", {"day": [1, 1e15]}, variable_format={"day": "%td"}))
    assert frame["day"].tolist() == [1, 1e15]


@pytest.mark.parametrize(
    ("display", "stored", "meant"),
    [
        ("%ty", 2005, 2005),
        ("%tm", -1, pd.Timestamp("1959-12-01")),
        ("%tq", 181, pd.Timestamp("2005-04-01")),
        ("%th", 3, pd.Timestamp("1961-07-01")),
        ("%tw", 54, pd.Timestamp("1961-01-15")),
        ("%tC", (21915 * 86400 + 27) * 1000.0, pd.Timestamp("2020-01-01")),
    ],
)
def test_statas_other_calendars(saved, display, stored, meant):
    path = saved("dta", {"when": [stored]}, variable_format={"when": display})
    assert read_table(path)["when"].tolist() == [meant]


@pytest.mark.parametrize(
    ("suffix", "display"), [("sav", "TIME11.2"), ("sav", "DTIME11"), ("xpt", "TIME8.")]
)
def test_durations_do_not_wrap_at_midnight(saved, suffix, display):
    hours = np.array([1.5, 30, 1000, -2, np.nan])
    path = saved(suffix, {"stay": hours * 3600, "t": 1}, variable_format={"stay": display})
    np.testing.assert_array_equal(read_table(path)["stay"].dt.total_seconds() / 3600, hours)


@pytest.fixture(params=[114, 117, "117 strL", 118, "118 strL", "xpt"])
def encoded(request, tmp_path):
    """A file whose text cell, and for Stata a value label, are the given bytes."""

    def encoded(raw):
        stand_in, form = "Q" * len(raw), str(request.param)
        data = pd.DataFrame({"town": ["Bern", stand_in], "t": [1.5, 2]})
        path = tmp_path / ("data.xpt" if form == "xpt" else "data.dta")
        if form == "xpt":
            pyreadstat.write_xport(data, str(path))
        else:
            options = {"convert_strl": ["town"]} if "strL" in form else {}
            options |= {"value_labels": {"t": {2: stand_in}}, "version": int(form[:3])}
            data.to_stata(path, write_index=False, **options)
        path.write_bytes(path.read_bytes().replace(stand_in.encode(), raw))
        return path

    return encoded


def test_encodings_of_stata_and_transport_files(encoded):
    def read(text, codec, **options):
        with bc.errors.collecting() as notes:
            frame = read_table(encoded(text.encode(codec)), **options)
        assert frame.to_dict("list") == {"town": ["Bern", text], "t": [1.5, 2]}
        assert frame.attrs.get("value_labels") in (None, {"t": {2: text}})
        return [str(note) for note in notes if "labelled" not in str(note)]

    assert read("Москва", "cp1251", encoding="cp1251") == []
    assert read("Москва", "utf-8") == []
    assert "Windows-1252, which gives 'Œuf café'" in read("Œuf café", "cp1252")[0]
    with pytest.raises(DataError, match=r"is not UTF-8.*encoding="):
        read("Москва", "cp1251")
    with pytest.raises(DataError, match="Unknown encoding"):
        read("Thun", "ascii", encoding="nope")
    with pytest.raises(DataError, match="not valid utf-8"):
        read("Vendée", "cp1252", encoding="utf-8")


def test_an_spss_file_that_declares_the_wrong_encoding(saved):
    path = saved("sav", {"town": ["ZQrich"], "t": [1]})
    path.write_bytes(path.read_bytes().replace(b"ZQrich", b"Z\xfcrich"))
    assert read_table(path, encoding="latin-1")["town"].tolist() == ["Zürich"]
    with pytest.warns(DataWarning, match="Windows-1252"):
        assert read_table(path)["town"].tolist() == ["Zürich"]


def test_only_a_declared_order_of_levels_chooses_the_reference(tmp_path):
    data = trial(100)[["time", "event"]].assign(arm=["drug", "control"] * 50)
    frame, path = pl.DataFrame(data.to_dict("list")), tmp_path / "data.parquet"
    for kind, term in ((pl.Categorical, "drug"), (pl.Enum(["drug", "control"]), "control")):
        typed = frame.with_columns(pl.col("arm").cast(kind))
        typed.write_parquet(path)
        for form in (typed, typed.lazy(), typed.to_arrow(), read_table(path)):
            assert list(terms(form, "arm")) == [f"arm[T.{term}]"]
    data["arm"] = pd.Categorical(data["arm"], ["drug", "control"])
    data.to_parquet(path)
    for form in (pa.Table.from_pandas(data), read_table(path)):
        assert list(terms(form, "arm")) == ["arm[T.control]"]
