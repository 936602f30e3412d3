"""Keeping a plot's legend and labels inside its figure, whatever their length."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bayescure.reporting.plots.style import OWN_FIGURE, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.text import Text
    from matplotlib.transforms import Bbox

_MARGIN = 0.12
"""In inches, at each side of a panel."""
_LEAST_HEIGHT = 1.9
"""In inches, of the axes themselves. A figure of our own grows to give them that."""
_SHORTEST = 10
"""The characters on a line, below which a text is not wrapped further."""


def finish(ax: Axes, *, columns: int = 3, title: str = "") -> Axes:
    """Put any legend above the axes, in at most so many columns, and make everything fit."""
    figure: Any = ax.get_figure(root=True)
    width = _room(ax)
    _fit_text(ax.xaxis.label, width, "width")
    if title:
        _fit_text(ax.set_title(title, loc="left", fontsize="medium"), width, "width")
    if ax.get_legend_handles_labels()[0]:
        _keep_titles_above(ax, _legend(ax, columns, width))
    if figure.get_gid() == OWN_FIGURE:
        _grow(ax)
    _fit_text(ax.yaxis.label, _panel(ax).height - _decorations(ax)[1], "height")
    if figure.get_layout_engine() is None:
        _shrink_into_the_figure(ax)
    return ax


def _panel(ax: Axes) -> Bbox:
    """The axes' share of the figure, in pixels."""
    from matplotlib.transforms import Bbox

    whole, cell = ax.figure.bbox, ax.get_subplotspec()
    if cell is None:
        return ax.bbox
    rows, columns = cell.get_gridspec().get_geometry()
    return Bbox.from_bounds(
        0, 0, whole.width * len(cell.colspan) / columns, whole.height * len(cell.rowspan) / rows
    )


def _decorations(ax: Axes) -> tuple[float, float]:
    """The width and the height, in pixels, that labels, ticks and margins take from the axes."""
    outer, margins = ax.get_tightbbox(for_layout_only=True), 2 * _MARGIN * ax.figure.dpi
    assert outer is not None
    return outer.width - ax.bbox.width + margins, outer.height - ax.bbox.height + margins


def _room(ax: Axes) -> float:
    """The width that the axes will have."""
    room = _panel(ax).width - _decorations(ax)[0]
    is_laid_out = ax.get_figure(root=True).get_layout_engine() is not None  # type: ignore[union-attr]
    return room if is_laid_out else min(room, ax.bbox.width)


def _fit_text(text: Text, room: float, extent: str) -> None:
    words = text.get_text()
    characters = max(map(len, words.splitlines()), default=0)
    while getattr(text.get_window_extent(), extent) > room and characters > _SHORTEST:
        characters = int(0.85 * characters)
        text.set_text(wrapped(words, characters))


def _legend(ax: Axes, columns: int, room: float) -> Legend:
    """Above the axes, where it cannot hide a curve: in fewer columns, and then wrapped."""
    handles, labels = ax.get_legend_handles_labels()
    characters, columns = max(map(len, labels)), min(columns, len(labels))
    while True:
        legend = ax.legend(
            handles,
            [wrapped(label, characters) for label in labels],
            loc="lower left",
            bbox_to_anchor=(0, 1),
            borderaxespad=0.2,
            ncols=columns,
            frameon=False,
            fontsize="small",
        )
        if legend.get_window_extent().width <= room or (columns == 1 and characters <= _SHORTEST):
            return legend
        if columns > 1:
            columns -= 1
        else:
            characters = int(0.85 * characters)


def _keep_titles_above(ax: Axes, legend: Legend) -> None:
    """matplotlib lifts a title over any inset, so an empty one takes the legend's place."""
    from matplotlib import transforms

    in_inches = ax.get_figure(root=True).dpi_scale_trans  # type: ignore[union-attr]
    corner = transforms.ScaledTranslation(0, 1, ax.transAxes)  # type: ignore[arg-type]
    from_the_top = in_inches + corner
    height = legend.get_window_extent().height / ax.figure.dpi
    ax.inset_axes((0, 0, 0.1, height), transform=from_the_top).set_axis_off()


def _grow(ax: Axes) -> None:
    figure: Any = ax.figure
    needed = _LEAST_HEIGHT + _decorations(ax)[1] / figure.dpi
    figure.set_figheight(max(figure.get_figheight(), needed))


def _shrink_into_the_figure(ax: Axes) -> None:
    """Without a layout engine, nothing else makes room."""
    outer, whole = ax.get_tightbbox(), ax.figure.bbox.padded(-_MARGIN * ax.figure.dpi / 2)
    assert outer is not None
    box = ax.bbox.frozen()
    box.p0 = box.p0 + (whole.p0 - outer.p0).clip(min=0)
    box.p1 = box.p1 - (outer.p1 - whole.p1).clip(min=0)
    if box.width > 0 and box.height > 0:
        ax.set_position(box.transformed(ax.figure.transSubfigure.inverted()))
        ax.set_in_layout(True)  # Which setting a position turns off.
