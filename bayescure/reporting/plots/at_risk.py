"""The numbers at risk under a plot's ticks. Importing this imports matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, MaxNLocator
from matplotlib.transforms import Bbox, offset_copy

from bayescure.reporting.plots.risk_set import RiskSet
from bayescure.reporting.plots.style import line_style, literal, wrapped

_BESIDE = 22
"""The longest label, in characters, that stands to the left of its row; else all go above."""
_SIZE, _LINE = "small", 1.45
"""The font, and the distance between rows in its size."""
_DIGIT = 0.7
"""The room that a digit needs, in the font's size."""


class AtRiskTable(Artist):
    """Lays itself out whenever it is drawn or measured, so it follows the ticks and the limits."""

    def __init__(self, ax: Axes, groups: Mapping[str, RiskSet], heading: str) -> None:
        super().__init__()
        self._ax, self._groups, self._heading = ax, dict(groups), heading
        self._texts: list[Text] = []
        self.set_clip_on(False)
        ax.add_artist(self)
        if type(ax.xaxis.get_major_locator()) is AutoLocator:
            ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 4, 5, 10]))
        self._lay_out()

    def _write(self, text: str, x: float | None, line: float, shift: float, **style: Any) -> None:
        """Under a time or, without one, at the left edge; and ``shift`` points to the right."""
        ax, label = self._ax, self._ax.xaxis.label
        made = Text(x or 0, 0, text, fontsize=_SIZE, va="top", parse_math=True, **style)
        label_lines = label.get_text().count("\n") + 1
        below = 26 + 1.3 * float(label.get_fontsize()) * label_lines
        down = below + _LINE * float(made.get_fontsize()) * line
        place = ax.transAxes if x is None else ax.get_xaxis_transform()
        figure: Any = ax.get_figure(root=True)
        made.set_transform(offset_copy(place, figure, shift, -down, "points"))
        made.set_figure(figure)
        self._texts.append(made)

    def _with_room(self, ticks: np.ndarray) -> np.ndarray:
        """Without those whose numbers would be printed over their neighbours'."""
        most = max(group.at(ticks).max(initial=0) for group in self._groups.values())
        points = _DIGIT * len(f"{most:,.0f}") * FontProperties(size=_SIZE).get_size_in_points()
        figure: Any = self._ax.get_figure(root=True)
        pixels = self._ax.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]
        kept: list[int] = []
        for k, place in enumerate(pixels):
            if not kept or abs(place - pixels[kept[-1]]) > points * figure.dpi / 72:
                kept.append(k)
        return ticks[kept]

    def _lay_out(self) -> None:
        low, high = sorted(self._ax.get_xlim())
        ticks, slack = np.asarray(self._ax.get_xticks(), float), 1e-9 * (high - low)
        ticks = self._with_room(ticks[(ticks >= low - slack) & (ticks <= high + slack)])
        self._texts, several = [], len(self._groups) > 1
        is_above = several and max(map(len, self._groups)) > _BESIDE
        side: dict[str, Any] = (
            {"shift": -10, "ha": "left"} if is_above else {"shift": -22, "ha": "right"}
        )
        self._write(self._heading, None, 0, weight="bold", **side)
        line = int(several)
        for i, (label, group) in enumerate(self._groups.items()):
            colour = line_style(i)["color"] if several else "black"
            if several:
                text = wrapped(label, 70)
                self._write(literal(text), None, line, color=colour, **side)
                line += text.count("\n") + 1 if is_above else 0
            for tick, count in zip(ticks, group.at(ticks), strict=True):
                self._write(f"{count:,.0f}", tick, line, 0, ha="center", color=colour)
            line += 1

    def get_children(self) -> list[Artist]:
        return list(self._texts)

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        self._lay_out()
        return Bbox.union([text.get_window_extent(renderer) for text in self._texts])

    def draw(self, renderer: Any) -> None:
        if self.get_visible():
            self._lay_out()
            for text in self._texts:
                text.draw(renderer)
        self.stale = False
