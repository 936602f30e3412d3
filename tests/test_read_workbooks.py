"""Reading an Excel workbook."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from clean_table import VALUES, assert_clean

from bayescure.errors import DataError, DataWarning
from bayescure.files.tables import read_table


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return workbook


def test_workbook_with_a_title_and_numbers_as_text(workbook):
    rows = [["Cohort"], [], list(VALUES), [1, "6,5", "none ", 3], [], [2, 40, "low", "2"]]
    with pytest.warns(DataWarning, match="Row 3 of sheet 'data'"):
        frame = read_table(workbook(data=[*rows, [3, -0.25, "None", 1]]))
    assert_clean(frame)
    assert (frame.index.name, frame.index.tolist()) == ("row", [4, 6, 7])


def test_workbook_keeps_stored_types(workbook):
    day = datetime.datetime(2020, 2, 1)
    rows = [["x", "day", "flag", "mixed"], [1.234, day, True, 1.5], [7, None, False, day]]
    frame = read_table(workbook(data=rows), decimal=",")
    assert frame["x"].tolist() == [1.234, 7]
    assert frame["day"].tolist() == [day, pd.NaT]
    assert frame["flag"].tolist() == [True, False]
    assert frame["mixed"].tolist() == ["1.5", "2020-02-01 00:00:00"]


def test_workbook_text_that_could_be_thousands_is_refused(workbook):
    with pytest.raises(DataError, match=r"Row 3 .*1\.234 or 1234"):
        read_table(workbook(data=[["t", "x"], [987, 0.5], ["1.234", 0.25]]))


def test_choice_of_sheet(workbook):
    path = workbook(first=[["t"], [1]], second=[["t"], [2]])
    with pytest.raises(DataError, match=r"several sheets.*'first', 'second'"):
        read_table(path)
    with pytest.raises(DataError, match="Did you mean 'second'"):
        read_table(path, sheet="secnd")
    assert read_table(path, sheet="Second")["t"].tolist() == [2]
    assert read_table(path, sheet=1)["t"].tolist() == [1]


def test_formula_without_a_result_is_not_missing(workbook):
    with pytest.raises(DataError, match=r"Cell B2 .*no saved result"):
        read_table(workbook(data=[["t", "u"], [1, "=A2+1"]]))


def test_workbook_with_a_wrong_extent_and_saved_formulas(workbook, tmp_path):
    source = workbook(data=[["t", "u"], [1, "=A2+1"], [5, '=""']])
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for member in old.namelist():
            xml = old.read(member).replace(b"A1:B3", b"A1:A2")
            xml = re.sub(rb"(A2\+1</f>)<v ?(/>|></v>)", rb"\1<v>2</v>", xml)
            new.writestr(member, xml.replace(b'r="B3"', b'r="B3" t="str"'))
    np.testing.assert_array_equal(read_table(tmp_path / "new.xlsx"), [[1, 2], [5, np.nan]])
