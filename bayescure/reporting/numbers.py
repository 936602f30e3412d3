"""Numbers as a paper prints them: one precision for each kind."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

_PERCENT_DECIMALS, _DECIMALS = 1, 2
_MOST_DECIMALS, _LARGEST = 7, 1e6
"""Beyond these a number is written with an exponent."""


class Estimate(str):
    """An estimate and its interval in words, which remembers the numbers."""

    numbers: Sequence[float]


def _fixed(value: float, decimals: int) -> str:
    """A number that would round to 0 keeps a digit, so that a limit keeps its side of 0."""
    if value and not round(value, decimals):
        text = f"{value:.1g}"
    elif abs(value) > _LARGEST or decimals > _MOST_DECIMALS:
        text = f"{value:.2g}"
    else:
        text = f"{value + 0.0:.{decimals}f}"
    return text.replace("-", "−")


def _percentage(value: float, decimals: int) -> str:
    return "<\u00a00.001" if 0 < value < 0.001 else _fixed(value, decimals)


def percent(share: float) -> str:
    return f"{_percentage(100 * share, _PERCENT_DECIMALS)}%"


def number(value: float) -> str:
    return "" if math.isnan(value) else _fixed(value, _DECIMALS)


def with_interval(row: Any, *, percent: bool = False, unit: str = "", level: str = "") -> str:
    """``2.31 (1.68 to 3.15)``. It has more decimals only if the interval would not show."""
    values = [row[name] * (100 if percent else 1) for name in ("estimate", "lower", "upper")]
    if math.isnan(values[0]):
        return ""
    decimals, reach = _PERCENT_DECIMALS if percent else _DECIMALS, (values[2] - values[1]) / 2
    if math.isfinite(reach) and reach > 0:
        decimals = max(decimals, -math.floor(math.log10(reach)))
    shown = list(values)
    if values[1] < 0 < values[2]:  # The estimate's side of 0 is then of no interest.
        shown[0] = round(values[0], decimals)
    estimate, lower, upper = ((_percentage if percent else _fixed)(v, decimals) for v in shown)
    limits = "" if math.isnan(reach) else f" ({level}{lower} to {upper})"
    words = Estimate(f"{estimate}{unit}{limits}")
    words.numbers = values
    return words


def probability(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<\u00a00.001" if value < 0.001 else ">\u00a00.999" if value > 0.999 else f"{value:.3f}"


def p_value(value: float) -> str:
    """Such as "p = 0.031" or "p < 0.001"."""
    sign = "=\u00a0" if 0.001 <= value <= 0.999 else ""
    return f"p\u00a0{sign}{probability(value)}"
