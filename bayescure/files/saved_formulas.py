"""Whether the results that a workbook holds for its formulas were ever computed.

A program that writes a formula leaves its result out, or puts 0 there and asks the spreadsheet to
recalculate. openpyxl shows neither, so this reads the workbook's XML.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree import ElementTree

from bayescure._manual import Section
from bayescure.errors import DataError, DataWarning, emit, name_rows

_REMEDY = (
    "Open the workbook in a spreadsheet program, recalculate it (in LibreOffice, Ctrl+Shift+F9) "
    "and save it again."
)


def check_formulas(raw: bytes, title: str, rows: Mapping[int, list[Any]], name: str) -> None:
    """Refuse uncomputed formulas on the sheet ``title``, whose values by row are ``rows``."""
    from openpyxl.utils import get_column_letter

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        part = next(to for link, to in _links(archive, "") if _is_main(link))
        book = ElementTree.fromstring(archive.read(part))
        sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == title)
        key = next(value for key, value in sheet.items() if key.endswith("}id"))
        xml = archive.read(next(to for link, to in _links(archive, part) if link.get("Id") == key))
    results: dict[int, dict[int, str | None]] = defaultdict(dict)
    for row, column, result in _formulas(xml):
        results[column][row] = result
    doubted = _awaits_calculation(book)
    for column, saved in sorted(results.items()):
        absent = [row for row, result in saved.items() if result is None]
        zeros = [row for row, result in saved.items() if doubted and result in ("0", "0.0")]
        placeholders = doubted and set(saved.values()) <= {"0", "0.0", ""}
        if not (absent or zeros or placeholders):
            continue
        first = (absent or zeros or list(saved))[0]
        cell = f"Cell {get_column_letter(column)}{first} of {name}{_heading(rows, first, column)}"
        if absent:
            raise DataError(f"{cell} holds a formula with no saved result. {_REMEDY}")
        if placeholders:
            raise DataError(f"{cell} holds a formula that was never computed. {_REMEDY}")
        emit(
            DataWarning(
                f"{cell} holds a formula, in a workbook that awaits recalculation. The result 0 "
                f"in {name_rows(zeros)} may never have been computed. {_REMEDY}",
                see=Section.FILES,
            )
        )


def _is_main(link: ElementTree.Element) -> bool:
    return link.get("Type", "").endswith("/officeDocument")


def _links(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[ElementTree.Element, str]]:
    """The parts of the archive that a part refers to."""
    folder, file = posixpath.split(part)
    for link in ElementTree.fromstring(archive.read(posixpath.join(folder, f"_rels/{file}.rels"))):
        yield link, posixpath.normpath(posixpath.join(folder, link.get("Target", ""))).lstrip("/")


def _awaits_calculation(book: ElementTree.Element) -> bool:
    settings = book.find("{*}calcPr")
    return (
        settings is None
        or settings.get("fullCalcOnLoad") in ("1", "true")
        or settings.get("calcCompleted") in ("0", "false")
        or (settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false"))
    )


def _formulas(xml: bytes) -> Iterator[tuple[int, int, str | None]]:
    """The row, the column and the saved result of each formula."""
    from openpyxl.utils import coordinate_to_tuple

    if not re.search(rb"[<:]f[\s/>]", xml):
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row, column = int(float(element.get("r", row + 1))), 0
        for cell in element:
            column = coordinate_to_tuple(cell.attrib["r"])[1] if cell.get("r") else column + 1
            if cell.find("{*}f") is not None:
                inline = cell.find("{*}is")
                result = cell.findtext("{*}v") if inline is None else "".join(inline.itertext())
                # A formula that computed "" has the type of text, and is rightly missing.
                computed = result or cell.get("t") in ("str", "inlineStr")
                yield row, column, result if computed else None
        element.clear()


def _heading(rows: Mapping[int, list[Any]], row: int, column: int) -> str:
    """The column's name, from the fullest row of text above the cell."""
    above = [values for number, values in rows.items() if number < row and len(values) >= column]
    header = max(above, key=lambda values: sum(isinstance(v, str) for v in values), default=None)
    return f" (column {header[column - 1]!r})" if header and header[column - 1] else ""
