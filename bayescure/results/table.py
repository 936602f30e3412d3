"""`Table`: a DataFrame that says what its numbers are."""

from __future__ import annotations

import html
import re
from typing import Any

import pandas as pd

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def _four_digits() -> Any:
    """How a table shows its numbers, unless the user has given pandas a format."""
    chosen = pd.get_option("display.float_format")
    # A narrow terminal must wrap the table, not hide its intervals.
    return pd.option_context("display.float_format", chosen or _number, "display.max_columns", 60)


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


class Table(pd.DataFrame):
    """An ordinary DataFrame whose ``attrs["caption"]`` is shown whenever it is.

    The caption names the scale, the kind and level of the intervals, and what the numbers are
    conditional on. `to_markdown` and `to_latex` carry it into a paper.
    """

    @property
    def _constructor(self) -> type[Table]:
        return Table

    def __repr__(self) -> str:
        with _four_digits():
            return "\n".join(filter(None, [super().__repr__(), self.attrs.get("caption")]))

    def _repr_html_(self) -> str | None:
        with _four_digits():
            body, caption = super()._repr_html_(), self.attrs.get("caption", "")
        return body and f"{body}<p><small>{html.escape(caption)}</small></p>"

    def _flat(self) -> pd.DataFrame:
        flat = pd.DataFrame(self).reset_index(drop=not any(self.index.names))
        if isinstance(flat.columns, pd.MultiIndex):
            flat.columns = [" ".join(map(str, column)).strip() for column in flat.columns]
        return flat

    def to_markdown(self, buf: Any = None, **options: Any) -> str | None:
        """The table and its caption as Markdown. Options are those of pandas."""

        def escape(cell: Any) -> Any:
            return re.sub(r"([|*<\\`])", r"\\\1", cell) if isinstance(cell, str) else cell

        flat = self._flat().map(escape).rename(columns=escape)
        formats = [".0f" if "ess_" in str(name) else ".4g" for name in flat.columns]
        text = flat.to_markdown(**{"index": False, "floatfmt": formats, **options})
        text = f"{text}\n\n{escape(self.attrs.get('caption', ''))}".rstrip() + "\n"
        if buf is None:
            return text
        with pd.io.common.get_handle(buf, "w", encoding="utf-8") as handles:
            handles.handle.write(text)
        return None

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """The table and its caption as LaTeX, with names escaped. Options are those of pandas."""
        caption = re.sub(
            r"[\\~^%&_#${}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), self.attrs.get("caption", "")
        )
        defaults = {"index": False, "escape": True, "float_format": "%.4g", "na_rep": ""}
        return self._flat().to_latex(buf, **{**defaults, "caption": caption or None, **options})


def table(frame: Any, caption: str, **attrs: Any) -> Table:
    result = Table(frame)
    result.attrs = {"caption": caption, **attrs}
    return result
