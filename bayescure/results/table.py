"""`Table`: a DataFrame that says what its numbers are."""

from __future__ import annotations

import html
import os
import re
from collections.abc import Callable
from typing import Any, TypedDict, Unpack

import pandas as pd

from bayescure._process import SharedSetting
from bayescure._public import public
from bayescure.results import word

_LATEX = str.maketrans(
    {character: "\\" + character for character in "%&_#${}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    # In the default font encoding these print as other characters, or not at all.
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "≠": r"$\neq$",
        "−": "$-$",
        "×": r"$\times$",
        "\u00a0": "~",
        '"': r"\texttt{\char34}",
    }
    | {"\n": " ", "\r": " "}
)
# An underscore inside a word, as in r_hat, is never emphasis.
_MARKDOWN = re.compile(r"[|*<>\\`\[\]~^$&@]|(?<![^\W_])_|_(?![^\W_])")


def _markdown_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return _MARKDOWN.sub(r"\\\g<0>", " ".join(cell.splitlines()))


def latex_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # Two hyphens would join into a dash, and [ or * that starts a row is an option of the \\.
    return re.sub(r"(?<=-)(?=-)|^(?=\s*[\[*])", "{}", cell.translate(_LATEX))


def _four_digits() -> Any:
    """How a table shows its numbers, unless the user has given pandas a format."""
    chosen = pd.get_option("display.float_format")
    # A narrow terminal must wrap the table, not hide its intervals.
    return pd.option_context("display.float_format", chosen or _number, "display.max_columns", 60)


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


_FOUR_DIGITS = SharedSetting(_four_digits)


class MarkdownOptions(TypedDict, total=False):
    index: bool
    tablefmt: str
    floatfmt: str | list[str]
    intfmt: str | list[str]
    headers: str | list[str]
    missingval: str
    numalign: str
    stralign: str
    colalign: list[str]
    maxcolwidths: int | list[int | None]
    disable_numparse: bool | list[int]


class LatexOptions(TypedDict, total=False):
    columns: list[Any]
    header: bool | list[str]
    index: bool
    index_names: bool
    na_rep: str
    formatters: Any
    float_format: str | Callable[[float], str]
    sparsify: bool
    bold_rows: bool
    column_format: str
    longtable: bool
    escape: bool
    encoding: str
    decimal: str
    multicolumn: bool
    multicolumn_format: str
    multirow: bool
    caption: str | tuple[str, str] | None
    label: str
    position: str


@public
class Table(pd.DataFrame):
    """An ordinary DataFrame whose ``attrs["caption"]`` is shown whenever it is.

    The caption names the scale, the kind and level of the intervals, and what the numbers are
    conditional on. `to_markdown`, `to_latex` and `to_docx` carry it into a paper.
    """

    @property
    def _constructor(self) -> type[Table]:
        return Table

    def __repr__(self) -> str:
        with _FOUR_DIGITS:
            return "\n".join(filter(None, [super().__repr__(), self.attrs.get("caption")]))

    def _repr_html_(self) -> str | None:
        with _FOUR_DIGITS:
            body, caption = super()._repr_html_(), self.attrs.get("caption", "")
        return body and f"{body}<p><small>{html.escape(caption)}</small></p>"

    def _flat(self) -> pd.DataFrame:
        flat = pd.DataFrame(self).reset_index(drop=not any(self.index.names))
        if isinstance(flat.columns, pd.MultiIndex):
            flat.columns = [" ".join(map(str, column)).strip() for column in flat.columns]
        return flat

    def to_markdown(self, buf: Any = None, **options: Unpack[MarkdownOptions]) -> str | None:
        """The table and its caption as Markdown.

        Parameters
        ----------
        buf
            A path or an open file to write to. Without it, the text is returned.
        options
            Those of `pandas.DataFrame.to_markdown`, such as ``floatfmt=".2f"``.
        """
        flat = self._flat().map(_markdown_text).rename(columns=_markdown_text)
        formats = [".0f" if name in ("ess_bulk", "ess_tail") else ".4g" for name in flat.columns]
        # Otherwise the labels 174.10 and 007 would be formatted as numbers.
        labels = [
            at + bool(options.get("index"))
            for at, (_, column) in enumerate(flat.items())
            if any(isinstance(cell, str) for cell in column)
        ]
        defaults = {"index": False, "floatfmt": formats, "disable_numparse": labels or False}
        text = flat.to_markdown(**{**defaults, **options})
        # A caption that starts like a heading or a list is neither.
        caption = _markdown_text(self.attrs.get("caption", ""))
        caption = re.sub(r"^(\d+(?=[.)]\s)|(?=[#+-]))", r"\1\\", caption)
        return written(f"{text}\n\n{caption}".rstrip() + "\n", buf)

    def to_latex(self, buf: Any = None, **options: Unpack[LatexOptions]) -> str | None:
        """The table and its caption as LaTeX, with names escaped.

        Parameters
        ----------
        buf
            A path or an open file to write to. Without it, the text is returned.
        options
            Those of `pandas.DataFrame.to_latex`, such as ``label="tab:risks"``.
        """
        flat, caption = self._flat(), latex_text(self.attrs.get("caption", ""))
        defaults = {"index": False, "float_format": "%.4g", "na_rep": ""}
        chosen: dict[str, Any] = {**defaults, "caption": caption or None, **options}
        if chosen.pop("escape", True):
            chosen |= _latex_escapes(flat, chosen)
        return flat.to_latex(buf, escape=False, **chosen)

    def _is_text(self) -> list[bool]:
        """For each column of `_flat`, whether it is aligned as words rather than as numbers."""
        return [not pd.api.types.is_numeric_dtype(column) for _, column in self._flat().items()]

    def to_docx(self, path: str | os.PathLike[str]) -> None:
        """Write the table and its caption as a Word document. It needs ``bayescure[word]``.

        Parameters
        ----------
        path
            The file. One that exists is replaced only once the new one is whole.
        """
        flat = self._flat()
        rows = [[*map(_cell_text, row)] for row in flat.itertuples(index=False)]
        head, caption = [*map(str, flat.columns)], self.attrs.get("caption", "")
        word.write_table(path, head, rows, self._is_text(), self.attrs.get("title", ""), caption)


def written(text: str, buf: Any) -> str | None:
    """To a path or an open file, as pandas does; without one, the text is returned."""
    if buf is None:
        return text
    with pd.io.common.get_handle(buf, "w", encoding="utf-8") as handles:
        handles.handle.write(text)
    return None


def _cell_text(cell: Any) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    return _number(cell) if isinstance(cell, float) else str(cell)


def _latex_escapes(flat: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
    """The options that escape labels and headings. pandas' own escaping leaves out <, > and |."""
    names = list(options.get("columns") or flat.columns)
    formatters = options.get("formatters") or {}
    if not isinstance(formatters, dict):
        formatters = dict(zip(names, formatters, strict=True))

    def escaping(own: Callable[[Any], str]) -> Callable[[Any], str]:
        return lambda cell: latex_text(own(cell))

    worded = [name for name in names if any(isinstance(cell, str) for cell in flat[name])]
    formatters = {
        name: escaping(own) for name, own in (dict.fromkeys(worded, str) | formatters).items()
    }
    header = options.get("header", True)
    if header is not False:
        escaped = (latex_text(str(name)) for name in (names if header is True else header))
        # pandas takes each heading for a format string.
        header = [re.sub("[{}]", r"\g<0>\g<0>", name) for name in escaped]
    return {"formatters": formatters, "header": header}


def table(frame: Any, caption: str, **attrs: Any) -> Table:
    result = Table(frame)
    result.attrs = {"caption": caption, **attrs}
    return result
