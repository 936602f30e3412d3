"""What posteriors, estimates and prior draws share: their summary and their printed form."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayescure._choices import IntervalKind
from bayescure._manual import Section
from bayescure._public import public
from bayescure.core.backend import NUMPY
from bayescure.core.baselines.base import Effects
from bayescure.core.coefficients import is_positive, is_regression
from bayescure.core.likelihood import hazard_effects
from bayescure.errors import CureWarning, ModelError, check_choice, emit
from bayescure.results import group_effects as groups
from bayescure.results import printing, ratios, shrunk, storage
from bayescure.results.batches.batch import Batch, HasBatch
from bayescure.results.batches.intervals import IDENTITY, LOG, Columns, Interval
from bayescure.results.table import Table

_DIGITS = {"ess_bulk": ".0f", "ess_tail": ".0f", "r_hat": ".3f"}


@public
class Saved(HasBatch):
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that `bayescure.load` reads. It holds the subjects' data.

        Under delayed entry, one cause of a competing fit is written with the other causes.

        Parameters
        ----------
        path
            The file. One that exists is replaced only once the new one is whole.
        """
        storage.write(path, self._population.record)


@public
class Printed(HasBatch):
    """The warnings, and the printed form of whatever `summary` a result has."""

    summary: Callable[..., Table]

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """Every warning about the data and this fit. They are saved with it."""
        return self._batch.warnings

    def _heading(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        return self._batch.heading()

    def _rounded_summary(self) -> Table:
        summary = self.summary()
        if minor := shrunk.minor_keys(self._batch):
            summary = summary.loc[[key not in minor for key in summary.index]].copy()
            summary.attrs["caption"] += f" {shrunk.minor_in_words(self._batch)} summary() has all."
        for name in summary.select_dtypes("number").columns:
            digits = _DIGITS.get(name, ".3g")
            summary[name] = [f"{value:{digits}}" for value in summary[name]]
        return summary

    def __repr__(self) -> str:
        return f"{printing.as_text(*self._heading())}\n\n{self._rounded_summary()!r}"

    def _repr_html_(self) -> str:
        return f"{printing.as_html(*self._heading())}{self._rounded_summary()._repr_html_()}"


def without_warnings(result: Printed) -> str:
    """Its printed form, for where they have been shown already."""
    title, lines, _ = result._heading()  # noqa: SLF001
    return f"{printing.as_text(title, lines, ())}\n\n{result._rounded_summary()!r}"  # noqa: SLF001


def baseline_rows(batch: Batch) -> dict[str, np.ndarray]:
    """The rows of ``baseline_summary``."""
    problem, parameters, basis = batch.problem, dict(batch.parameters), batch.problem.basis
    ratio, effects = hazard_effects(NUMPY, problem, *problem.terms.at_zero(), parameters)
    if ratio is not None:
        parameters["baseline"] = parameters["baseline"] * np.exp(ratio)
    if basis.has_term_ratios and effects.shape is not None:
        factors = basis.term_ratios(effects, parameters)
        parameters["baseline"], effects = parameters["baseline"] * factors[..., 0], Effects()
    rows = basis.listed(parameters, effects)
    return rows | ({"tail": parameters["baseline"][:, -1:]} if basis.has_tail else {})


def require_same_baseline(batch: Batch) -> None:
    for causes in zip(*(component.problems for component in batch.components), strict=True):
        first, *others = (problem.basis for problem in causes)
        if any(first.size != b.size or not np.array_equal(first.breaks, b.breaks) for b in others):
            raise ModelError("The fits have different knots, so their terms cannot be pooled.")


def _on_own_scales(
    batch: Batch, values: np.ndarray, positive: np.ndarray, level: Interval
) -> Columns:
    """An estimate's interval for a positive quantity is taken on the log scale."""
    on_log, plain = (batch.summarise(values, scale, level) for scale in (LOG, IDENTITY))
    return {name: np.where(positive, on_log[name], plain[name]) for name in plain}


@public
class Result(Printed):
    """The tables of parameters."""

    def summary(
        self, prob: float = 0.95, exponentiate: bool = False, *, interval: IntervalKind = "eti"
    ) -> Table:
        """The coefficients, indexed by (part, term), in the data's own units.

        Incidence coefficients are for the probability of the *event*, not of cure. The intercept
        is at covariates 0.

        Parameters
        ----------
        exponentiate
            Give odds, hazard and time ratios. Standard deviations and entry parameters stay as they
            are, and so do probit coefficients, whose exponential means nothing.

        Returns
        -------
        Table
            ``estimate``, ``se``, ``lower`` and ``upper``; then ``r_hat``, ``ess_bulk`` and
            ``ess_tail`` for a posterior, or ``p_value`` for an estimate. Where a latency
            coefficient is not a plain hazard ratio, ``scale`` says what each row is.
        """
        level, problem = Interval(prob, interval), self._problem
        index, values = self._batch.coefficients()
        regression = np.array([is_regression(problem, *key) for key in index], dtype=bool)
        scales = [
            ratios.ratio_of(problem, *key) if is_slope else None
            for key, is_slope in zip(index, regression, strict=True)
        ]
        caption = " ".join(
            [ratios.caption(problem, exponentiate), *shrunk.shrinkage_in_words(self._batch)]
        )
        if exponentiate and not regression.all():
            caption += f" Not exponentiated: {', '.join(index[~regression].unique('term'))}."
        exponentiated = np.array([bool(exponentiate and s and s.is_ratio) for s in scales], bool)
        if exponentiate and (regression & ~exponentiated).any():
            kind = next(scale for scale in scales if scale and not scale.is_ratio)
            names = kind.name(plural=True).capitalize()
            advice = ""
            if problem.specification.link == "probit":
                advice = " For odds ratios use link='logit'; for a ratio of risks, contrast()."
            message = f"{names} are not log ratios, so are not exponentiated.{advice}"
            emit(CureWarning(message, see=Section.NOTICES))
        positive = np.array([is_positive(problem, *key) for key in index], dtype=bool)
        columns = _on_own_scales(self._batch, values, positive, level)
        if exponentiated.any():
            found = self._batch.summarise_exponential(values, level)
            lost = exponentiated & ((found["upper"] == 0) | np.isposinf(found["lower"]))
            found = {name: np.where(lost, np.nan, column) for name, column in found.items()}
            columns = {name: np.where(exponentiated, found[name], v) for name, v in columns.items()}
            if lost.any():
                caption += (
                    " An empty row is beyond floating point: centre or rescale its covariates."
                )
        frame = pd.DataFrame(columns | self._batch.coefficient_columns(values, regression), index)
        if "shape" in problem.designs or any(
            r.of_times for r in ratios.ratios_of(problem).values()
        ):
            frame["scale"] = [s.name(exponentiated=exponentiate) if s else "" for s in scales]
        return self._batch.table(frame, caption, level)

    def baseline_summary(self, prob: float = 0.95, *, interval: IntervalKind = "eti") -> Table:
        """The baseline's parameters at covariates 0: a distribution's, or a spline's."""
        batch, level = self._batch, Interval(prob, interval)
        require_same_baseline(batch)
        names = list(baseline_rows(batch.components[0]))
        values = batch.stack(lambda component: np.hstack([*baseline_rows(component).values()]))
        signed = [form.name for form in batch.problem.basis.forms if not form.positive]
        columns = _on_own_scales(batch, values, ~np.isin(names, signed), level)
        frame = pd.DataFrame(columns, pd.Index(names, name="parameter"))
        return batch.table(frame, "The baseline at covariates 0.", level)

    def group_effects(
        self, prob: float = 0.95, *, interval: IntervalKind = "eti", total: bool = False
    ) -> Table:
        """Each group's random intercept and slopes, as departures from the overall ones.

        They are on the scale of the coefficients, and indexed by (part, column, group). A slope's
        column reads as in the formula, ``"arm | site"``.

        Parameters
        ----------
        total
            Give instead each group's own slopes, with the overall one added.
        """
        level = Interval(prob, interval)
        check_choice("total", total, (False, True))
        keys, values = groups.group_values(self._batch, total=total)
        rows = [(part, groups.column_text(effect), effect.group) for part, effect in keys]
        index = pd.MultiIndex.from_tuples(rows, names=["part", "column", "group"])
        frame = pd.DataFrame(self._batch.summarise(values, IDENTITY, level), index)
        return self._batch.table(frame, groups.caption(keys, total=total), level)
