"""Where a smooth hazard lives, and where its knots go.

A polynomial piece cannot fall to zero and stay there, so any long event-free stretch inside one
is filled with risk that the data do not show. The support is therefore cut to the events, and
knots are added wherever the events thin out.
"""

from __future__ import annotations

import numpy as np

from bayescure.core.baselines.base import ROUNDING
from bayescure.core.baselines.first_windows import among_entries
from bayescure.data.observations import Kind, Observations
from bayescure.data.risk_sets import RiskSets
from bayescure.data.ties import heap_width

_NEAR = 5
"""How many events at each end say how far apart they come there."""
_BEFORE = 4.0
"""The events expected, at their early rate, in the time at risk before the first."""
_UNEVEN = 2.0
"""The Kolmogorov distance at which a piece is split; a constant hazard gives it once in 1,500."""
_MOST_KNOTS, _ABRUPT = 24, 5.0
"""A bound on the splitting of pieces; and the ratio of widths at which `graded` adds a knot."""
_CLEAR_EXCESS = 3
"""Standard errors. The background's share is only rough, so two would often be passed by chance."""


class EventTimes:
    """The running count of events, with each window's spread evenly across it."""

    def __init__(self, rows: Observations, weights: np.ndarray) -> None:
        self.rows, self.weights = rows, weights
        self.distinct = np.unique(rows.exit[rows.event])
        exact = rows.lower[rows.kind == Kind.EXACT]
        self.grain = heap_width(exact) if len(exact) else 0.0
        self.total = float(weights[rows.event].sum())

    def by(self, times: np.ndarray) -> np.ndarray:
        rows, weights = self.rows, self.weights

        def passed(at: np.ndarray, values: np.ndarray) -> np.ndarray:
            order = np.argsort(at)
            return np.append(0, np.cumsum(values[order]))[at[order].searchsorted(times, "right")]

        lower, upper, weight = (each[rows.event] for each in (rows.lower, rows.upper, weights))
        wide = upper - lower > 1e-6 * upper
        count = passed(upper[~wide], weight[~wide])
        lower, upper, rate = lower[wide], upper[wide], weight[wide] / (upper - lower)[wide]
        for at, sign in ((lower, 1), (upper, -1)):
            count = count + sign * (times * passed(at, rate) - passed(at, rate * at))
        return np.maximum.accumulate(count)

    @property
    def _gap(self) -> float:
        return float(np.diff(self.distinct, prepend=self.rows.origin)[-_NEAR:].mean())

    def _within_plateau(self, time: float) -> float:
        """Those who make the plateau must lie beyond a time, or nothing would bound the risk."""
        rows, survivors = self.rows, self.rows.past_last_event
        if survivors.any():
            lower, weights = rows.lower[survivors], self.weights[survivors]
            time = min(time, np.quantile(lower, 0.5, method="inverted_cdf", weights=weights))
        return float(min(time, rows.threshold or np.inf))

    def cured_by(self) -> float:
        """The time whose survival the plateau estimates: the one that half of its subjects reach.

        The last event is there for certain, so at its own time the curve is low by one event. The
        time at risk that follows it holds, on average, one expected event, which makes that up.
        """
        return max(self.end(), min(self._within_plateau(np.inf), self.rows.end_of_follow_up))

    def end(self) -> float:
        """Just past the last event; or the threshold, if the events run up to it."""
        rows, last, gap = self.rows, self.rows.last_event, self._gap
        if rows.threshold is not None and rows.has(Kind.CURED) and rows.threshold - last <= 3 * gap:
            return rows.threshold
        latest = rows.lower[rows.event].max()
        if latest == last:
            end = last + max(gap / 10, 1e-7 * last)
        else:  # The last window is left its usual width, unless it is itself narrower.
            usual = np.median((rows.upper - rows.lower)[rows.kind == Kind.WINDOW])
            own = rows.upper[rows.event & (rows.lower == latest)].max()
            end = max(last, min(own, latest + usual))
            if self._within_plateau(end) <= latest:
                # Someone entered in the last rounded unit and had the event, which needs a hazard.
                return end
        return self._within_plateau(end)

    def start(self, counts: np.ndarray) -> float:
        """Before the first event, by the time at risk in which a few more would be expected.

        It does not reach back to stray early entrants, who could not rule any hazard out.
        """
        rows, sets = self.rows, RiskSets(self.rows, counts)
        first = float(rows.lower[rows.event].min())
        grid = rows.grid if rows.entry_is_rounded else None
        if grid and first < grid.end_after(np.array(rows.origin)):
            return rows.origin  # The first events can have come anywhere in the first unit.
        exposure = np.append(0, np.cumsum(sets.sizes * np.diff(sets.times)))
        seen = np.cumsum(sets.events)
        opening = seen[seen > 0][0]  # The events at the first time, of which there can be many.
        at = min(int(np.searchsorted(seen, opening + _NEAR)), int(seen.argmax()))
        at_first = np.interp(first, sets.times, exposure)
        spacing = (exposure[at + 1] - at_first) / max(seen[at] - opening, 1)
        reach = _BEFORE * spacing if seen[at] > opening else np.inf
        start = float(np.interp(at_first - reach, exposure, sets.times))
        floor = 2 * sets.reaches(sets.tiny) - sets.reaches(2 * sets.tiny)
        margin = np.diff(self.distinct[: _NEAR + 1]).mean() if len(self.distinct) > 1 else first
        # Tied exact times are coarse ones, and stand for the whole step that leads up to them.
        tied = len(self.distinct) < counts[rows.event].sum() / 2
        margin = max(margin if tied else margin / 10, self.grain, 1e-7 * first)
        latest = first - margin * bool(first == self.distinct[0])
        return max(rows.origin, min(max(start, floor), float(latest)))

    def knots(
        self, start: float, end: float, pieces: int, room: int, count: int | None, *, halves: bool
    ) -> np.ndarray:
        """Knots for ``pieces`` equal shares of the events, a thinning tail, lulls and entry.

        There are at most ``room``; or exactly ``count``, spread in the same way. With ``halves``
        they may fall within a rounded unit.
        """
        rows = self.rows
        places = np.union1d(rows.lower[rows.event], rows.upper[rows.event])
        if rows.entry_is_rounded and (units := rows.grid) is not None:
            places = places[units.is_edge(places)]
        if (
            halves
            and rows.on_grid
            and (many := 2 * (end - start) / (rows.resolution or 1.0)) < 2000
        ):
            # Empty units are places too, and a hump one unit wide needs knots within it.
            steps = (rows.resolution or 1.0) / 2 * np.arange(many + 2)
            places = (places[-1] - steps)[::-1]
        apart = 1e-9 * (end - start)
        inside = (places > start + apart) & (places < rows.lower[rows.event].max() - apart)
        places = places[inside & (np.diff(places, prepend=start) > apart)]
        if count is not None and count > len(places):
            return np.quantile(np.union1d(places, [start, end]), np.linspace(0, 1, count + 2)[1:-1])
        if not len(places) or (room if count is None else count) <= 0:
            return np.empty(0)
        grid = np.concatenate([[start], places, [end]])
        seen = self.by(grid)
        seen[-1] = self.total
        left = self.total / pieces / 3.0 ** np.arange(1, 12)
        levels = np.append(self.total * np.arange(1, pieces) / pieces, self.total - left[left >= 2])
        ranks = np.interp(levels, seen, np.arange(len(grid))).round().astype(int)
        chosen = np.unique(np.clip(ranks, 1, len(places)))
        exposure = rows.person_time(grid, self.weights)
        # A thin start gets a piece of its own, so that its doubt is not borrowed away.
        at_risk = rows.at_risk(places, self.weights)
        if 0 < (filled := int((at_risk > at_risk.max() / 2).argmax())) < chosen[0] - 1:
            chosen = np.append(filled + 1, chosen)
        heaps = self.by(grid + self.grain / 2) - self.by(grid - self.grain / 2)
        while len(chosen) < min(room, _MOST_KNOTS) and (at := _lull(chosen, seen, exposure, heaps)):
            chosen = np.union1d(chosen, at)
        chosen = among_entries(rows, self.weights, grid, chosen, room)
        wanted = min(len(chosen), room) if count is None else count
        if wanted != len(chosen):
            ends = np.concatenate([[0], chosen, [len(grid) - 1]])
            spread = np.interp(np.linspace(0, 1, wanted + 2), np.linspace(0, 1, len(ends)), ends)
            steps = np.arange(1, wanted + 1)  # Each knot needs a place of its own.
            spare = np.maximum.accumulate(spread[1:-1].round().astype(int) - steps)
            chosen = steps + np.clip(spare, 0, len(places) - wanted)
        return grid[chosen]

    def by_piece(self, knots: np.ndarray) -> np.ndarray:
        """The events before the first knot, between each two, and after the last."""
        return np.diff(np.concatenate([[0], self.by(knots), [self.total]]))

    def shares(self, start: float, knots: np.ndarray, end: float) -> np.ndarray:
        """Roughly, the share of the hazard by each knot. Each piece is given half an event more."""
        edges = np.concatenate([[start], knots, [end]])
        events = self.by_piece(knots) + 0.5
        at_risk = np.diff(self.rows.person_time(edges, self.weights)) / np.diff(edges)
        running = np.cumsum(events / np.maximum(at_risk, at_risk.max() / 4))
        return running[:-1] / running[-1]

    def excess(
        self, start: float, knots: np.ndarray, end: float, background: np.ndarray
    ) -> np.ndarray:
        """Roughly, each piece's events that the background rates do not explain.

        A piece's rate is the mean of those of the rows that end in it.
        """
        edges = np.concatenate([[start], knots, [end]])
        events = self.by_piece(knots)
        piece = knots.searchsorted(self.rows.lower)
        leaving = np.bincount(piece, self.weights, len(events))
        rates = np.bincount(piece, self.weights * background, len(events)) / np.maximum(leaving, 1)
        expected = rates * np.diff(self.rows.person_time(edges, self.weights))
        return events - expected

    def knots_within_excess(
        self, start: float, knots: np.ndarray, end: float, background: np.ndarray
    ) -> np.ndarray:
        """Those up to the last piece whose excess is clear, and two more for it to die away in.

        The rest follow the deaths from other causes. A hazard cannot be negative, so each of their
        pieces would add its own chance excess.
        """
        excess, events = self.excess(start, knots, end, background), self.by_piece(knots)
        clear = np.flatnonzero(excess > _CLEAR_EXCESS * np.sqrt(events))
        if not len(clear) or clear[-1] >= len(knots) - 1:
            return knots
        later = slice(clear[-1] + 1, None)
        if excess[later].sum() > events[later].sum() / 2:  # They are few, but mostly excess deaths.
            return knots
        first, last = np.append(start, knots)[clear[-1] : clear[-1] + 2]
        width = last - first
        if unit := self.rows.resolution:
            width = unit * np.ceil(width / unit - ROUNDING)
        more = last + width * np.array([1, 2])
        return np.append(knots[: clear[-1] + 1], more[more < end - width])


def graded(start: float, knots: np.ndarray, end: float) -> np.ndarray:
    """With a knot just inside each long piece that borders a much shorter one.

    A smooth term spans several pieces, and has most of its mass in the longest. Without that
    knot, a lull would hold down the hazard at the edges of the hump beside it.
    """
    edges = np.concatenate([[start], knots, [end]])
    widths = np.diff(edges)
    after = (knots + widths[:-1])[widths[1:] > _ABRUPT * widths[:-1]]
    before = (knots - widths[1:])[widths[:-1] > _ABRUPT * widths[1:]]
    return np.union1d(knots, np.append(after, before))


def _lull(
    chosen: np.ndarray, seen: np.ndarray, exposure: np.ndarray, heaps: np.ndarray
) -> int | None:
    """Where the events depart most from a constant hazard within a piece, if they clearly do.

    A departure that one of the ``heaps`` accounts for is the recording's, not the hazard's.
    """
    ends = np.concatenate([[0], chosen, [len(seen) - 1]])
    inner = np.arange(1, len(seen) - 1)
    piece = np.searchsorted(ends, inner, side="right") - 1
    first, last = ends[piece], ends[piece + 1]
    events, time = seen[last] - seen[first], exposure[last] - exposure[first]
    expected = events * (exposure[inner] - exposure[first]) / np.maximum(time, 1e-300)
    departure = np.abs(seen[inner] - seen[first] - expected) - heaps[inner]
    distance = departure / np.sqrt(np.maximum(events, 1))
    return int(inner[distance.argmax()]) if distance.max() > _UNEVEN else None
