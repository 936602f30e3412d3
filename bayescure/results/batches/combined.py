"""Batches that are made of others: over imputations, and over models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescure.core.backend import Parameters
from bayescure.core.fits import Group
from bayescure.errors import CureWarning, ModelError
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.drawn import Drawn, labelled_draws
from bayescure.results.batches.intervals import IDENTITY, Columns, Interval, Scale, from_draws


def named_notes(notes: Mapping[str, Sequence[CureWarning]], word: str) -> tuple[CureWarning, ...]:
    """Each warning once, saying whose it is unless it is everyone's."""
    owners: dict[tuple[type, str], list[str]] = {}
    for name, each in notes.items():
        for note in each:
            owners.setdefault((type(note), str(note)), []).append(name)
    return tuple(
        kind(text if len(names) >= len(notes) else f"{word} {', '.join(names)}: {text}")
        for (kind, text), names in owners.items()
    )


class Several(Batch):
    word: str
    """What a member is called in a warning."""

    def __init__(self, members: Mapping[str, Batch], record: Group, title: str) -> None:
        self.members, self.record, self.title = dict(members), record, title
        self.first = next(iter(members.values()))
        self.problem, self.has_draws = self.first.problem, self.first.has_draws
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
            raise ModelError("An estimate has no draws. Use fit().")
        return labelled_draws(values.reshape(self.chains, -1, *values.shape[1:]), coords, name)


def equally_long(members: Sequence[Batch]) -> list[Batch]:
    """Posteriors thinned to the same chains and draws. Estimates stay as they are."""
    if not all(isinstance(each, Drawn) for each in members):
        return list(members)
    chains, draws = np.min([each.points.shape[:2] for each in members], axis=0)  # type: ignore[attr-defined]
    return [each.thinned(chains, draws) for each in members]  # type: ignore[attr-defined]


class Imputed(Several):
    """Fits of imputed data sets. Posteriors are stacked, and estimates follow Rubin's rules."""

    word = "Imputation"

    def __init__(self, members: Sequence[Batch], record: Group) -> None:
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

    def __init__(self, members: Mapping[str, Any], weights: Sequence[float], record: Group) -> None:
        super().__init__(members, record, f"{len(members)} posteriors")
        total = min(each.size for each in members.values())
        counts = np.diff(np.round(np.cumsum([0, *weights]) * total)).astype(int)
        order = np.argsort(-counts, kind="stable")
        listed = list(members.values())
        self._components = [listed[k].thinned(0, counts[k]) for k in order if counts[k]]
        self.problem = self._components[0].problem

    @property
    def components(self) -> list[Batch]:
        return self._components

    def heading(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        _, lines, notes = super().heading()
        return f"Average of {self.title}", lines | {"Horizon": [self.meaning_of_cure()]}, notes

    def coefficients(self) -> tuple[pd.MultiIndex, np.ndarray]:
        raise ModelError("Coefficients mean different things in different models. Use .fits.")

    def summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns:
        return from_draws(values, interval)

    def interval_words(self, interval: Interval) -> str:
        return f"{super().interval_words(interval)} Averaged over {len(self.members)} models."
