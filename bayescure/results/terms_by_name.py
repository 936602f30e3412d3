"""A fit's coefficients: each one's label, and those that a user's spelling means."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bayescure.core.problem import Problem
from bayescure.data.design_columns import curves_involved
from bayescure.data.term_labels import TermLabel
from bayescure.data.term_spellings import plain_form, spellings
from bayescure.errors import ModelError, listing, suggest
from bayescure.results.batches.batch import Batch


class Coefficient(NamedTuple):
    """One row of a summary."""

    cause: str
    """Empty without competing risks."""
    part: str
    term: str
    problem: Problem

    @property
    def key(self) -> tuple[str, ...]:
        return (self.cause, self.part, self.term) if self.cause else (self.part, self.term)

    @property
    def name(self) -> str:
        return ":".join(self.key)

    @property
    def is_slope(self) -> bool:
        return any(self.term in term.effects() for term in self.problem.terms.of(self.part))

    @property
    def is_of_a_curve(self) -> bool:
        """Whether it means nothing alone: a spline's column, or an effect that varies along one."""
        design = self.problem.designs.get(self.part)
        return bool(design and design.curved_columns and curves_involved(design, self.term))

    @property
    def label(self) -> TermLabel:
        return self.problem.term_labels.get((self.part, self.term), TermLabel(self.term))

    @property
    def title(self) -> str:
        """The label with its part and any cause, such as "Age: per year (incidence)"."""
        return f"{self.label} ({', '.join(self.key[:-1])})"

    @property
    def fronts(self) -> list[str]:
        """What may be put before a term's name, to narrow it to this row's cause or part."""
        pieces = ((), (self.part,), (self.cause,), (self.cause, self.part))
        return list(dict.fromkeys("".join(f"{p}:" for p in each if p) for each in pieces))


def causes_of(batch: Batch) -> dict[str, Batch]:
    """Of one component: each competing cause's batch by name, or the only one under ""."""
    return dict(zip(batch.cause_names or ("",), batch.causes, strict=True))


def coefficient_rows(batch: Batch) -> list[Coefficient]:
    return [
        Coefficient(cause, part, term, own.problem)
        for cause, own in causes_of(batch.components[0]).items()
        for part, term in own.coefficients()[0]
    ]


def _as_written(rows: Sequence[Coefficient]) -> Iterator[tuple[str, Coefficient]]:
    """Each row under its own name, and under its term's."""
    for row in rows:
        yield row.term, row
        for term in row.problem.terms.of(row.part):
            for name, effects in term.tested_as().items():
                if row.term in effects:
                    yield name, row


def _as_spelt(rows: Sequence[Coefficient]) -> Iterator[tuple[str, Coefficient]]:
    by_key = {(row.cause, row.part, row.term): row for row in rows}
    for cause, problem in {row.cause: row.problem for row in rows}.items():
        for part, design in problem.designs.items():
            for text, name in spellings(design, problem.specification.labels):
                yield text, by_key[cause, part, name]
    for row in rows:
        yield plain_form(row.term), row
        yield plain_form(row.label), row


def rows_spelt(batch: Batch, asked: str) -> list[Coefficient]:
    """Under any spelling. A column stands for all of its transforms. It may be empty."""
    rows, plain = coefficient_rows(batch), plain_form(asked)
    found = {
        row.key
        for text, row in _as_spelt(rows)
        if plain.endswith(text) and plain.removesuffix(text) in map(plain_form, row.fronts)
    }
    return [row for row in rows if row.key in found]


def rows_meant(batch: Batch, asked: str) -> list[Coefficient]:
    """By the formula's own spelling if that finds any; or else by any other."""
    rows = coefficient_rows(batch)
    found = {
        row.key
        for name, row in _as_written(rows)
        if any(asked == front + name for front in row.fronts)
    }
    return [row for row in rows if row.key in found] or rows_spelt(batch, asked)


def one_coefficient(batch: Batch, asked: str, also: Sequence[str] = ()) -> Coefficient:
    """``also`` lists any other names that the caller takes, for the message."""
    rows = {row.name: row for row in coefficient_rows(batch)}
    if asked in rows:
        return rows[asked]
    found = rows_meant(batch, asked)
    if not found:
        raise ModelError(f"There is no coefficient {asked!r}. {suggest(asked, [*rows, *also])}")
    if len(found) > 1:
        names = listing(row.name for row in found)
        raise ModelError(f"{asked!r} could be any of {names}. Give one of those.")
    return found[0]
