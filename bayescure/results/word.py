"""Writing a table of text as a Word document."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

from bayescure._files import replacing

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_POINTS = 9
_PORTRAIT_CHARACTERS = 100
"""A wider row goes on a landscape page."""
_LONGEST_LINE = 22
"""Of a cell, in characters, before it is left to wrap."""
_BOLD = 1.2
"""The width of a bold letter, in digits."""


def _element(name: str, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def _rule(row: Any, *sides: str) -> None:
    """python-docx has no interface for borders."""
    for cell in row.cells:
        borders = _element("tcBorders")
        borders.extend(_element(side, val="single", sz="6") for side in sides)
        cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001


def _write(paragraph: Any, text: str, *, bold: bool = False) -> None:
    from docx.shared import Pt

    run = paragraph.add_run(_NOT_XML.sub(" ", text))
    run.bold = bold
    paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(2)


def _widths(head: Sequence[str], rows: Sequence[Sequence[str]]) -> list[int]:
    """In characters: enough for the cells, and for each word of the heading."""
    widths = []
    for title, *cells in zip(head, *rows, strict=True):
        of_title = _BOLD * max(map(len, [*title.split(), ""]))
        widths.append(max(round(of_title), min(max(map(len, [*cells, ""])), _LONGEST_LINE)) + 3)
    return widths


def _unbroken(text: str) -> str:
    """So that a line can break before an interval, and not within it."""
    return re.sub(r"(?<=\d) to (?=[\d−-])", "\u00a0to\u00a0", text)


def write_table(
    path: str | os.PathLike[str],
    head: Sequence[str],
    rows: Sequence[Sequence[str]],
    is_text: Sequence[bool],
    title: str,
    caption: str,
) -> None:
    """With rules above and below, a heading that repeats on each page, and the caption beneath."""
    try:
        import docx
        from docx.enum.section import WD_ORIENT
        from docx.enum.text import WD_ALIGN_PARAGRAPH
        from docx.shared import Cm, Pt
    except ImportError:
        raise ImportError("Word files need python-docx: pip install 'bayescure[word]'.") from None

    document, widths = docx.Document(), _widths(head, rows)
    document.core_properties.author = document.core_properties.comments = ""
    font = document.styles["Normal"].font  # An empty cell takes its height from this.
    font.name, font.size = "Times New Roman", Pt(_POINTS)
    page: Any = document.sections[0]
    page.left_margin = page.right_margin = Cm(2)
    if sum(widths) > _PORTRAIT_CHARACTERS:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    unit = (page.page_width - 2 * page.left_margin) // sum(widths)
    if title:
        _write(document.add_paragraph(), title, bold=True)
    table = document.add_table(0, len(head))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = unit * width
    for number, texts in enumerate([head, *rows]):
        row = table.add_row()
        row._tr.get_or_add_trPr().append(_element("cantSplit"))  # noqa: SLF001
        for cell, text, is_left in zip(row.cells, texts, is_text, strict=True):
            _write(
                paragraph := cell.paragraphs[0],
                text if is_left else _unbroken(text),
                bold=not number,
            )
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if is_left else WD_ALIGN_PARAGRAPH.RIGHT
    table.rows[0]._tr.get_or_add_trPr().append(_element("tblHeader"))  # noqa: SLF001
    _rule(table.rows[0], "top", "bottom")
    if rows:
        _rule(table.rows[-1], "bottom")
    _write(document.add_paragraph(), caption)
    with replacing(path) as temporary:
        document.save(str(temporary))
