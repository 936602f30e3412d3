"""Reading delimited text, and telling it from the other formats."""

import re
import sys
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from clean_table import CLEAN, VALUES, assert_clean
from cohorts import trial

import bayescure as bc
from bayescure.errors import DataError, DataWarning, collecting
from bayescure.files import delimited, plain_text
from bayescure.files.tables import read_table
from bayescure.files.text import decode_text

EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SIX = "id,t,e\n" + "".join(f"{i},{10 + i},{i % 2}\n" for i in range(1, 7))


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


SAVED = {
    "clean": CLEAN,
    "european": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "declared": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "spaced quotes": re.sub(r"[^,\n]+", r' "\g<0>" ', CLEAN),
    "odd spaces": CLEAN.replace(",", "\xa0,\u200b "),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "empty rows and columns": "\n" + re.sub(r"(?m)^.+$", r",\g<0>,\n  \n,,,", CLEAN),
    "separator after rows only": re.sub(r"(?m)\d$", r"\g<0>,", CLEAN),
    "unicode numbers": CLEAN.replace("-", "−").replace("40", "４０"),
    "other notation": CLEAN.replace("40", "4.0E+01").replace(",3\n", ",3.0\n"),
    **{
        codec: CLEAN.encode(codec)
        for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_ways_of_saving_give_the_clean_table(read, form):
    assert_clean(read(SAVED[form]))


def test_index_is_the_line_in_the_file(read):
    frame = read('sep=,\nt,note\n1,"two\nlines"\n\n2,x\n')
    assert (frame.index.name, frame.index.tolist()) == ("line", [3, 6])
    assert frame["note"].tolist() == ["two\nlines", "x"]


@pytest.mark.parametrize(
    "title", ["Cohort, 2020\n\n", "Cohort,,,\n,,,\n", "# Date: 1\n# By: me\n", "Who,What,,\n\n"]
)
def test_title_is_skipped_with_a_warning(read, title):
    with pytest.warns(DataWarning, match="Line 3 of data.csv was taken as the header"):
        frame = read(title + CLEAN)
    assert_clean(frame)
    assert frame.index.tolist() == [4, 5, 6]


def test_unnamed_empty_and_numbered_columns(read):
    frame = read('"",t,upper,2019\n1,4,,7\n2,5,,8\n')
    assert frame.columns.tolist() == ["column 1", "t", "upper", "2019"]
    assert frame["upper"].isna().all()


def test_floats_and_long_integers_are_exact(read):
    rng = np.random.default_rng(1)
    values = rng.normal(size=200) * 10.0 ** rng.integers(-30, 30, 200)
    text = pd.DataFrame({"id": 2**60 + np.arange(200), "x": values}).to_csv(index=False)
    for form in (text, text.replace(",", ";").replace(".", ",")):
        assert read(form)["x"].tolist() == values.tolist()
        assert read(form)["id"].iloc[1] == 2**60 + 1


def test_spellings_of_missing_and_infinite(read):
    missing = ["", "NA", "n/a", ".", "#N/A", "NULL", "NaN", ".a"]
    infinite = ["Inf", "+inf", "Infinity", "inf.", "∞", "−∞"]
    frame = read("k,x\n" + "".join(f"1,{cell}\n" for cell in ["2.5", *missing, *infinite]))
    np.testing.assert_array_equal(frame["x"], [2.5, *[np.nan] * 8, *[np.inf] * 5, -np.inf])


def test_na_among_categories_is_never_silent(read):
    with pytest.warns(DataWarning, match="'NA' in the text column 'g'.*line 3.*as missing"):
        assert read("t,g\n1,low\n2,NA\n")["g"].isna().tolist() == [False, True]
    with pytest.warns(DataWarning, match="kept as a category"):
        assert read("t,g\n1,EU\n2,NA\n")["g"].tolist() == ["EU", "NA"]
    frame = read("a,b,c\nTRUE,yes,true\nNA,NA,False\n")
    assert frame.iloc[1].isna().tolist() == [True, True, False]
    assert frame["c"].tolist() == [True, False]


@pytest.mark.parametrize("stray", ["about 6", "#DIV/0!", "none", "-", "<5", "1_0", "10²", "2,5"])
def test_stray_cell_leaves_the_column_as_typed(read, stray):
    frame = read(f"k;x\n1;1.50\n1;{stray}\n1;007\n1;NA\n")
    assert frame["x"].tolist()[:3] == ["1.50", stray, "007"]
    assert pd.isna(frame["x"].iloc[3])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x;y\n1,234;1\n0,5;2\n", {}, [1.234, 0.5]),
        ("x;y\n1,234;0,5\n7;2\n", {}, [1.234, 7]),
        ("x;y\n1.234;1\n2.000,5;2\n", {}, [1234, 2000.5]),
        ("x;y\n1\u202f234,5;1\n2'000;2\n", {}, [1234.5, 2000]),
        ("x,y\n1.234,1\n7,2\n", {}, [1.234, 7]),
        ("x;y\n1,234;1\n7;2\n", {"decimal": "."}, [1234, 7]),
        ("x;y\n1,234;1\n7;2\n", {"decimal": ","}, [1.234, 7]),
        ("x;y\n1.234;1\n7;2\n", {"decimal": ","}, [1234, 7]),
        ("x:y\n1:1\n7:2\n", {"separator": ":"}, [1, 7]),
    ],
)
def test_decimal_and_thousands_marks(read, text, options, expected):
    assert read(text, **options)["x"].tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x,y\n7,1\n"1,234",2\n', "Line 3 .*'1,234'.*1.234 or 1234.*decimal=','"),
        ("x;y\n7;1\n1.234;2\n", "Line 3 .*1.234 or 1234"),
        ("x\ty\n987\t1\n1.234\t2\n", "Line 3 .*1.234 or 1234"),
        ("x;y\n0.5;1\n1,234;2\n", "Line 3 .*1.234 or 1234"),
        ("t,e\n1,0\n2,5,1\n3,0\n", "Line 3 .* 3 fields, but the header has 2. Put quotes"),
        ("t,e,u\n1,0,4\n2,5,1,\n3,0,\n", "Line 3 .* 4 fields"),
        ("t,e,u\n1,0,4\n2,5\n3,0,1\n", "Line 3 .* 2 fields"),
        (SIX + "7,1", "Line 8 .*cut short"),
        (SIX + '7,1,"a', "Line 8 .*quote"),
        ('t,g\n1,a\n2,"\n3,"\n4,b\n', "line 3 .*runs on to line 4"),
        (SIX + "Total,81,3\n", "Line 8 .*'Total'.*Delete"),
        (SIX + "Mean,13.5,0.5\n9,1,0\n", "Line 8 .*'Mean'"),
        (SIX + ",81,3\n", "Line 8 .*total"),
        (SIX + "Source: registry,,\n", "Line 8 .*footer"),
        ("g,t\na,1\na,2\nb,4\nTotal,7\n", "Line 5 .*total"),
        ("t,g\n1,a\n2,a\n4,b\n2.333,Mean\n", "Line 5 .*total"),
        (SIX + SIX, "Line 8 .*repeats the header"),
        (SIX.replace("e\n", "e\n,days,-\n"), "Line 2 .*units"),
        ("1,2\n3,4\n", "Line 1 .*should name the columns"),
        ('"t" "e"\n"1" 5 0\n"2" 6 1\n', "no name for column 3.*row.names"),
        ("t,e\n", "no rows"),
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("\n\n", "empty"),
        ('{"t": [1, 2]}', "JSON"),
        (bytes(range(256)), "not a text file"),
        (b"t,e\n1,0\n\0\0\0\0", "line 3 holds the control character"),
        (b"\xd0\xcf\x11\xe0....", "Save it as xlsx"),
        (CLEAN.encode("utf-16")[:-1], "Line 4 .*not valid utf-16"),
        ("t,g\n1,é\n".encode() + b"2,\xe9\n", "Line 3 .*not UTF-8"),
        ("t,g\n1,Москва\n".encode("cp1251"), "Line 2 .*encoding="),
    ],
)
def test_ambiguous_or_broken_text_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_stray_cell_among_decimal_commas_is_named(read):
    with pytest.warns(DataWarning, match="left as text because of 'ca. 3' on line 4"):
        frame = read("k;x\n1;1,5\n1;2,5\n1;ca. 3\n")
    assert frame["x"].tolist() == ["1,5", "2,5", "ca. 3"]


def test_total_can_be_a_category(read):
    frame = read("resection,t\npartial,3\ntotal,9\npartial,4\ntotal,5\n")
    assert frame["t"].tolist() == [3, 9, 4, 5]


def test_file_cut_after_a_separator_warns(read):
    with pytest.warns(DataWarning, match="Line 8 .*cut short"):
        read(SIX + "7,1,")


def test_code_pages(read):
    with pytest.warns(DataWarning, match="Windows-1252.*Zürich.*line 2"):
        assert read("t,g\n1,Zürich\n".encode("cp1252"))["g"].tolist() == ["Zürich"]
    assert read("t,g\n1,Москва\n".encode("cp1251"), encoding="cp1251")["g"].tolist() == ["Москва"]
    assert decode_text("\ufeffa = 'e\u0301'\r\n".encode(), name="plan") == "a = 'é'\n"


@pytest.mark.parametrize(
    "option", [{"decimal": ";"}, {"separator": ";;"}, {"encoding": "nope"}, {"sheet": "a"}]
)
def test_bad_options(read, option):
    with pytest.raises(DataError, match=next(iter(option))):
        read(CLEAN, **option)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(DataError, match="no file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="folder"):
        read_table(tmp_path)


def test_edited_text_gives_a_table_or_a_data_error(read):
    rng = np.random.default_rng(2)
    pieces = [*',;\t"\n .-e0', "NA", "Total", "1,234", "∞", "\n\n", ""]
    for _ in range(300):
        text = list(CLEAN[: rng.integers(1, len(CLEAN) + 1)])
        for at in rng.integers(len(text), size=rng.integers(1, 6)):
            text[at] = pieces[rng.integers(len(pieces))]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            try:
                frame = read("".join(text))
            except DataError:
                continue
        assert len(frame) and frame.index.is_unique


def test_the_quick_splitter_gives_what_the_careful_one_does(read, monkeypatch):
    def outcome(text):
        with collecting() as notes:
            try:
                frame = read(text)
            except DataError as error:
                return str(error)
        return frame.to_csv(), list(frame.dtypes), list(map(str, notes))

    monkeypatch.setattr(plain_text, "_BLOCK", 12)  # So that these few rows are several blocks.
    rng, quick = np.random.default_rng(3), 0
    pieces = [*',"\n \t', "\n\n", '""', '"a,b"', '"1,5"', "NA", "é", "\xa0", "\ufeff", "", "7"]
    for _ in range(80):
        text = re.split("([,\n])", CLEAN)
        for at in rng.integers(len(text), size=rng.integers(1, 3)):
            text[at] = pieces[rng.integers(len(pieces))] + text[at] * rng.integers(2)
        text = "".join(text)
        quick += plain_text.split_plain(text, ",") is not None
        found = outcome(text)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "split_plain", lambda *_: None)
            assert found == outcome(text), text
    assert quick > 20


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"quoting": 2}])
def test_a_clean_file_is_never_read_cell_by_cell(read, monkeypatch, options):
    data = trial(500).assign(id=lambda d: "S" + d.index.astype(str), z=lambda d: d.z.where(d.z < 1))
    monkeypatch.delattr(delimited, "_split")
    monkeypatch.setattr(plain_text, "_BLOCK", 9000)
    frame = read(data.to_csv(index=False, na_rep="NA", **options))
    assert frame.index.tolist() == list(range(2, 502))
    for name in ("time", "z", "id"):
        np.testing.assert_array_equal(frame[name], data[name])


@pytest.mark.parametrize("late", ["nan(1)", "0x10", "1e", '","', "1_0"])
def test_a_late_stray_cell_is_not_missed(read, monkeypatch, late):
    monkeypatch.setattr(plain_text, "_BLOCK", 2000)
    frame = read("k,x\n" + "1,2.5\n" * 900 + f"1,{late}\n1,3\n")
    assert frame["x"].tolist()[-3:] == ["2.5", late.strip('"'), "3"]


def test_a_repeated_name_is_refused_only_when_used(read):
    data, outcome = trial(100), bc.Outcome("time", "event")
    forms = pd.DataFrame({"a": "Complete", "b": data["z"]}).set_axis(["Complete?"] * 2, axis=1)
    frame = read(pd.concat([forms, data], axis=1).to_csv(index=False))
    fit, clean = (bc.PromotionTimeCure(d, outcome, risk="x").npmle() for d in (frame, data))
    pd.testing.assert_frame_equal(fit.summary(), clean.summary())
    np.testing.assert_array_equal(
        fit.cure_probability(frame)["estimate"], clean.cure_probability(data)["estimate"]
    )
    with pytest.raises(DataError, match=r"'Complete\?' matches 2 columns.*columns 1, 2.*Rename"):
        bc.PromotionTimeCure(frame, outcome, risk="`Complete?`")


def test_the_table_remembers_its_warnings(read):
    with pytest.warns(DataWarning) as caught:
        frame = read("Export\nt,g\n1,Zürich\n2,Bern\n".encode("cp1252"))
    unquoted = [re.sub("'[^']*(Zürich|Export)'", "[not kept]", str(w.message)) for w in caught]
    assert frame.attrs["warnings"] == tuple(unquoted)
    assert len(caught) == 2 and read(CLEAN).attrs["warnings"] == ()


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.set_index("id").to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats_whole_renamed_and_cut(read, tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](pd.DataFrame(VALUES), str(path))
    frame, raw = read_table(path), path.read_bytes()
    assert_clean(frame)
    assert frame.index.tolist() == ([2, 3, 4] if suffix == "xlsx" else [1, 2, 3])
    assert_clean(read(raw, "renamed.csv"))
    for kept in (len(raw) // 2, len(raw) - 30):
        with pytest.raises(DataError, match="cut short"):
            read(raw[:kept], path.name)


@pytest.mark.parametrize(("suffix", "write"), [("dta", "write_dta"), ("sav", "write_sav")])
def test_labelled_columns_keep_their_codes(tmp_path, suffix, write):
    path, labels = tmp_path / f"data.{suffix}", {"cause": {1: "induced", 2: "birth", 3: "loss"}}
    getattr(pyreadstat, write)(pd.DataFrame(VALUES), str(path), variable_value_labels=labels)
    with pytest.warns(DataWarning, match="'cause'.*read as their codes"):
        frame = read_table(path)
    assert_clean(frame)
    assert frame.attrs["value_labels"] == labels


def test_declared_missing_codes(tmp_path):
    path = str(tmp_path / "data.sav")
    data = pd.DataFrame({"age": [30.0, 999], "g": ["x", "a"]})
    pyreadstat.write_sav(data, path, missing_ranges={"age": [999], "g": ["x"]})
    with pytest.warns(DataWarning, match="999.0 in 'age'; 'x' in 'g'"):
        assert read_table(path).isna().to_numpy().tolist() == [[False, True], [True, False]]


def test_narrow_types_are_widened(tmp_path):
    data = pd.DataFrame({"t": np.float32([0.1, 20.3]), "age": np.int8([30, 90])})
    data.to_stata(tmp_path / "data.dta", write_index=False)
    frame = read_table(tmp_path / "data.dta")
    assert frame["t"].tolist() == [0.1, 20.3]
    assert (frame["age"] ** 2).tolist() == [900, 8100]
    pd.DataFrame({"t": [Decimal("0.1"), None]}).to_parquet(tmp_path / "data.parquet")
    np.testing.assert_array_equal(read_table(tmp_path / "data.parquet")["t"], [0.1, np.nan])


@pytest.mark.parametrize(
    ("suffix", "library"), [("xlsx", "openpyxl"), ("pq", "pyarrow"), ("sas7bdat", "pyreadstat")]
)
def test_missing_library_names_the_extra(read, monkeypatch, suffix, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DataError, match=rf'{library}.*pip install "\.\[files\]"'):
        read(b"anything", f"data.{suffix}")
