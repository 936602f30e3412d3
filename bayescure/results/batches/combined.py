"""Batches that are made of others: over imputations, and over models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescure.core.backend import Parameters
from bayescure.errors import CureWarning, ModelError, with_prefix
from bayescure.results.batches.batch import NO_DRAWS, Batch
from bayescure.results.batches.drawn import labelled_draws
from bayescure.results.batches.intervals import IDENTITY, Columns, Interval, Scale, from_draws
from bayescure.results.printing import Line

UNLIKE_COEFFICIENTS = "Coefficients mean different things in different models. Use its .fits."


def named_notes(notes: Mapping[str, Sequence[CureWarning]], word: str) -> tuple[CureWarning, ...]:
    """Each warning once, saying whose it is unless it is everyone's."""
    owners: dict[tuple[type, str], tuple[CureWarning, list[str]]] = {}
    for name, each in notes.items():
        for note in each:
            owners.setdefault((type(note), str(note)), (note, []))[1].append(name)
    return tuple(
        note if len(names) >= len(notes) else with_prefix(f"{word} {', '.join(names)}: ", note)
        for note, names in owners.values()
    )


class Several(Batch):
    word: str
    """What a member is called in a warning."""

    def __init__(self, members: Mapping[str, Batch], record: Any, title: str) -> None:
        self.members, self.record, self.title = dict(members), record, title
        self.first = next(iter(members.values()))
        self.problem, self.has_draws = self.first.problem, self.first.has_draws
        self.method = self.first.method
        self.notes = named_notes({name: each.notes for name, each in members.items()}, self.word)

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        return named_notes({name: each.warnings for name, each in self.members.items()}, self.word)

    @property
    def parameters(self) -> Parameters:
        raise ModelError("This needs a single fit. Give it one of this result's fits.")

    def central(self) -> Parameters:
        return self.parameters

    def interval_words(self, interval: Interval) -> str:
        return self.first.interval_words(interval)

    def as_draws(self, values: np.ndarray, coords: dict[str, Any], name: str) -> Any:
        if not self.has_draws:
            raise ModelError(NO_DRAWS)
        return labelled_draws(values.reshape(self.chains, -1, *values.shape[1:]), coords, name)


def equally_long(members: Sequence[Batch]) -> list[Batch]:
    """Posteriors thinned to the same chains and draws. Estimates stay as they are."""
    if not all(each.has_draws for each in members):
        return list(members)
    shapes = {(each.chains, each.size // each.chains) for each in members}
    if len(shapes) == 1:
        return list(members)
    chains, draws = np.min([*shapes], axis=0)
    return [each.thinned(chains, draws) for each in members]


class Imputed(Several):
    """Fits of imputed data sets. Posteriors are stacked, and estimates follow Rubin's rules."""

    word = "Imputation"

    def __init__(self, members: Sequence[Batch], record: Any) -> None:
        title = f"{len(members)} imputations pooled; the first is the {members[0].title}"
        super().__init__({str(k): each for k, each in enumerate(members, 1)}, record, title)
        self._components = equally_long(members)
        self.chains = sum(component.chains for component in self._components)

    @property
    def components(self) -> list[Batch]:
        return self._components

    def _split(self, values: np.ndarray) -> list[tuple[Batch, np.ndarray]]:
        pieces = np.split(values, np.cumsum([component.size for component in self.components])[:-1])
        return list(zip(self.components, pieces, strict=True))

    def coefficients(self) -> tuple[pd.MultiIndex, np.ndarray]:
        each = [component.coefficients() for component in self.components]
        return each[0][0], np.vstack([values for _, values in each])

    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        count, scale = len(self.components), IDENTITY if self.has_draws else scale
        with np.errstate(all="ignore"):  # A value at the edge of its range has no error.
            if self.has_draws:
                centres, variances = zip(
                    *((v.mean(0), v.var(0)) for _, v in self._split(values)), strict=True
                )
            else:
                each = [
                    component.summarise(own, scale, interval)
                    for component, own in self._split(values)
                ]
                centres = tuple(scale.to(found["estimate"]) for found in each)
                variances = tuple(
                    (found["se"] * scale.slope(found["estimate"])) ** 2 for found in each
                )
            between = (1 + 1 / count) * np.var(centres, axis=0, ddof=1)
            total = np.mean(variances, axis=0) + between
            share = np.nan_to_num(between / total)
            if self.has_draws:
                return from_draws(values, interval) | {"missing_information": share}
            centre, freedom = np.mean(centres, axis=0), (count - 1) / np.maximum(share, 1e-6) ** 2
            reach = stats.t.ppf((1 + interval.prob) / 2, freedom) * np.sqrt(total)
            estimate, inside = scale.back(centre), np.isfinite(centre)
            found = {"estimate": estimate, "se": np.sqrt(total) / np.abs(scale.slope(estimate))}
            found |= {"lower": scale.back(centre - reach), "upper": scale.back(centre + reach)}
            found = {
                k: np.where(inside, v, np.mean([f[k] for f in each], axis=0))
                for k, v in found.items()
            }
        return found | {"missing_information": share}

    def _within_and_between(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean estimate, and the two terms of Rubin's total covariance."""
        centres, within = zip(
            *(each.moments(own) for each, own in self._split(values)), strict=True
        )
        between = (1 + 1 / len(centres)) * np.atleast_2d(np.cov(np.transpose(centres)))
        return np.mean(centres, axis=0), np.mean(within, axis=0), between

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.has_draws:
            return super().moments(values)
        centre, within, between = self._within_and_between(values)
        return centre, within + between

    def joint_test(self, values: np.ndarray) -> tuple[float, float]:
        """For estimates, the D1 test of Li, Raghunathan and Rubin, times its numerator's df."""
        if self.has_draws:
            return super().joint_test(values)
        centre, within, between = self._within_and_between(values)
        if not np.isfinite(within).all():
            raise ModelError("These estimates have no covariance; see their warnings.")
        size, spare = len(centre), len(centre) * (len(self.components) - 1)
        increase = max(np.trace(np.linalg.solve(within, between)) / size, 1e-12)
        statistic = float(centre @ np.linalg.solve(within, centre) / (1 + increase))
        if spare > 4 and size > 1:
            freedom = 4 + (spare - 4) * (1 + (1 - 2 / spare) / increase) ** 2
        else:  # For one coefficient these are Rubin's, as in the summary.
            freedom = spare * (1 + 1 / size) * (1 + 1 / increase) ** 2 / 2
        return statistic, float(stats.f.sf(statistic / size, size, freedom))

    def with_draws(self, count: int, rng: np.random.Generator) -> Batch:
        if self.has_draws:
            return self
        each = -(-count // len(self.components))
        return Imputed([one.with_draws(each, rng) for one in self.components], self.record)

    def diagnostics(self, values: np.ndarray) -> Columns:
        """The worst within any one imputation."""
        each = [component.diagnostics(own) for component, own in self._split(values)]
        return {
            k: (np.max if k == "r_hat" else np.min)([e[k] for e in each], axis=0) for k in each[0]
        }

    def coefficient_columns(self, values: np.ndarray, regression: np.ndarray) -> Columns:
        if self.has_draws:
            return self.diagnostics(values)
        found = self.summarise(values, IDENTITY, Interval(0.95, "eti"))
        freedom = (len(self.components) - 1) / np.maximum(found["missing_information"], 1e-6) ** 2
        p_value = 2 * stats.t.sf(np.abs(found["estimate"] / found["se"]), freedom)
        return {"p_value": np.where(regression, p_value, np.nan)}

    def interval_words(self, interval: Interval) -> str:
        how = "stacking their draws" if self.has_draws else "Rubin's rules"
        return (
            f"{super().interval_words(interval)} Pooled over {len(self.components)} imputations by "
            f"{how}."
        )


class Stacked(Several):
    """Posteriors of different models, each with a share of the draws."""

    word, chains = "Model", 1

    def __init__(self, members: Mapping[str, Any], weights: Sequence[float], record: Any) -> None:
        super().__init__(members, record, f"{len(members)} posteriors")
        total = min(each.size for each in members.values())
        counts = np.diff(np.round(np.cumsum([0, *weights]) * total)).astype(int)
        order = np.argsort(-counts, kind="stable")
        listed = list(members.values())
        self._components = [listed[k].thinned(0, counts[k]) for k in order if counts[k]]
        # Every model's curves are conditioned on the latest origin, which is so the average's.
        problems = (component.problem for component in self._components)
        self.problem = max(problems, key=lambda problem: problem.basis.origin)

    @property
    def components(self) -> list[Batch]:
        return self._components

    def heading(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        lines = self.lines() | {Line.HORIZON: [self.meaning_of_cure()]}
        return f"Average of {self.title}", lines, self.warnings

    def coefficients(self) -> tuple[pd.MultiIndex, np.ndarray]:
        raise ModelError(UNLIKE_COEFFICIENTS)

    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        return from_draws(values, interval)

    def interval_words(self, interval: Interval) -> str:
        return f"{super().interval_words(interval)} Averaged over {len(self.members)} models."
