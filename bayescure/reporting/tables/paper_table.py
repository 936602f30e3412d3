"""`PaperTable`: a table of text, laid out for a manuscript."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

import pandas as pd

from bayescure._public import public
from bayescure.results.table import LatexOptions, MarkdownOptions, Table, latex_text, written

_LINE = 20
"""The characters on a line of a heading or a label, in LaTeX."""


class CsvOptions(TypedDict, total=False):
    sep: str
    encoding: str
    header: bool
    index: bool
    lineterminator: str
    mode: str
    quoting: int


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula, whichever separator it splits at."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", text)


@public
class PaperTable(Table):
    """A `Table` of formatted text, indexed by ``Variable`` and ``Level``.

    On a page each variable is named once, above its levels. In a CSV file every row names it. In
    Word and LaTeX it has ``attrs["title"]`` above it, and ``attrs["caption"]`` as notes below.
    """

    @property
    def _constructor(self) -> type[PaperTable]:
        return PaperTable

    def _flat(self) -> pd.DataFrame:
        flat = super()._flat()
        if self.index.nlevels > 1:
            first = flat.iloc[:, 0]
            flat.iloc[:, 0] = first.mask(first == first.shift(), "")
        return flat

    def _is_text(self) -> list[bool]:
        return [at < self.index.nlevels for at in range(self._flat().shape[1])]

    def __repr__(self) -> str:
        return f"{self.to_string()}\n{textwrap.fill(self.attrs.get('caption', ''), 100)}".rstrip()

    def _repr_html_(self) -> str:
        flat, sides = self._flat(), ["left" if is_text else "right" for is_text in self._is_text()]

        def row(cells: Any, tag: str) -> str:
            each = (
                f'<{tag} style="text-align:{side}">{html.escape(str(cell))}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(each)}</tr>"

        body = "".join(row(cells, "td") for cells in flat.to_numpy())
        caption = html.escape(self.attrs.get("caption", ""))
        # These classes keep a notebook from reading a label's dollar signs as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table><thead>{row(flat.columns, 'th')}</thead><tbody>{body}</tbody></table>"
            f"<p><small>{caption}</small></p></div>"
        )

    def to_markdown(self, buf: Any = None, **options: Unpack[MarkdownOptions]) -> str | None:
        """The table and its caption as Markdown.

        Parameters
        ----------
        buf, options
            As for `Table.to_markdown`.
        """
        if not options.get("index"):
            options.setdefault("colalign", ["left" if own else "right" for own in self._is_text()])
        return super().to_markdown(buf, **options)

    def to_latex(self, buf: Any = None, **options: Unpack[LatexOptions]) -> str | None:
        """The table and its caption as LaTeX, which needs the booktabs and graphicx packages.

        Headings are broken over lines, and a table that is wider than the text is shrunk to fit.

        Parameters
        ----------
        buf, options
            As for `Table.to_latex`.
        """
        if options.keys() & {"columns", "header", "index", "formatters", "escape"}:
            return super().to_latex(buf, **options)
        flat, sides = self._flat(), ["l" if is_text else "r" for is_text in self._is_text()]
        titles = [_in_lines(title, side) for title, side in zip(flat.columns, sides, strict=True)]
        cells = flat.map(latex_text)
        for at in range(self.index.nlevels):
            cells.iloc[:, at] = [_in_lines(text, "l", "t") for text in flat.iloc[:, at]]
        title = latex_text(self.attrs.get("title", "")) or None
        chosen: dict[str, Any] = {"column_format": "".join(sides), "caption": title, **options}
        text = cells.set_axis(titles, axis=1).to_latex(index=False, escape=False, **chosen)
        return written(_with_notes(text, latex_text(self.attrs.get("caption", ""))), buf)

    def to_csv(self, path_or_buf: Any = None, **options: Unpack[CsvOptions]) -> str | None:
        """The table as CSV that Excel opens, with no label that it would run as a formula.

        Parameters
        ----------
        path_or_buf
            A path or an open file to write to. Without it, the text is returned.
        options
            Those of `pandas.DataFrame.to_csv`, such as ``sep=";"``. The variable and the level are
            written whatever ``index`` is.
        """
        flat = Table._flat(self).map(lambda cell: inert(str(cell))).rename(columns=inert)  # noqa: SLF001
        return flat.to_csv(path_or_buf, **{"encoding": "utf-8-sig", **options, "index": False})


def _with_notes(latex: str, notes: str) -> str:
    """Shrunk to the text's width if it is wider. A long table has no outer tabular, and is not."""
    below = f"\n\\par\\smallskip{{\\footnotesize\\raggedright {notes}\\par}}"
    start, end = latex.find(r"\begin{tabular}{"), latex.rfind("\n\\end{tabular}\n")
    if min(start, end) < 0:
        return f"{latex}{below}\n"
    end += len("\n\\end{tabular}")
    shrink = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
    return f"{latex[:start]}{shrink}{{%\n{latex[start:end]}}}{below}{latex[end:]}"


def _in_lines(text: str, side: str, anchor: str = "b") -> str:
    lines = [latex_text(line) for line in textwrap.wrap(text, _LINE, break_long_words=False)]
    if len(lines) < 2:
        return "".join(lines)
    body = r"\\".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{body}\end{{tabular}}"


def paper_table(
    columns: Mapping[str, Mapping[tuple[str, str], str]],
    rows: Sequence[tuple[str, str]],
    title: str,
    caption: str,
) -> PaperTable:
    """From each column's cells by (variable, level). A cell that it lacks is empty."""
    index = pd.MultiIndex.from_tuples(rows, names=["Variable", "Level"])
    # As objects, so that an estimate keeps its numbers.
    cells = [[own.get(row, "") for own in columns.values()] for row in rows]
    table = PaperTable(cells, index, list(columns), dtype=object)
    table.attrs = {"title": title, "caption": caption}
    return table
