"""What posteriors, estimates and prior draws share: their summary and their printed form."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.backend import NUMPY
from bayescure.core.baselines.base import Effects
from bayescure.core.coefficients import is_regression
from bayescure.core.likelihood import hazard_effects
from bayescure.core.problem import Problem
from bayescure.data.design import Rows
from bayescure.errors import CureWarning, ModelError, emit
from bayescure.results import description, storage
from bayescure.results.batches.batch import Batch, HasBatch
from bayescure.results.batches.intervals import IDENTITY, LOG, Interval
from bayescure.results.table import Table


class Saved(HasBatch):
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that `bayescure.load` reads. It holds the subjects' data.

        Under delayed entry, one cause of a competing fit is written with the other causes.
        """
        storage.write(path, self._population.record)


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
        for name in summary.select_dtypes("number").columns:
            digits = ".0f" if name.startswith("ess") else ".3f" if name == "r_hat" else ".3g"
            summary[name] = [f"{value:{digits}}" for value in summary[name]]
        return summary

    def __repr__(self) -> str:
        return f"{description.as_text(*self._heading())}\n\n{self._rounded_summary()!r}"

    def _repr_html_(self) -> str:
        return f"{description.as_html(*self._heading())}{self._rounded_summary()._repr_html_()}"


def _scales(problem: Problem, exponentiate: bool) -> str:
    """What the summary's numbers are, as a caption."""
    names = description.ratio_names(problem)
    usual = set(names.values()) <= {"hazard ratio", names.get("incidence")}
    if usual and not exponentiate:
        return "Coefficients."
    if list(names.values()) == ["hazard ratio"]:
        return "Hazard ratios."
    plural = {
        part: re.sub("ratio|coefficient", r"\g<0>s", name, count=1) for part, name in names.items()
    }
    if not exponentiate:
        plural = {
            part: f"log {name}".removeprefix("log " * ("probit" in name))
            for part, name in plural.items()
        }
    said = "; ".join(f"{part}: {name}" for part, name in plural.items())
    later = (
        f" A time ratio above {'1' if exponentiate else '1, or a log above 0,'} means later events."
    )
    return f"{said[0].upper()}{said[1:]}.{later * ('time ratio' in names.values())}"


def _at_zero(batch: Batch) -> dict[str, np.ndarray]:
    """The rows of ``baseline_summary``."""
    problem, parameters, basis = batch.problem, dict(batch.parameters), batch.problem.basis
    zero = {p: Rows(-np.divide([d.centre], d.scale), {}) for p, d in problem.designs.items()}
    slopes = problem.terms.without_added()
    ratio, effects = hazard_effects(NUMPY, problem, slopes, slopes.arrays(zero), parameters)
    if ratio is not None:
        parameters["baseline"] = parameters["baseline"] * np.exp(ratio)
    if basis.is_tilted and effects.shape is not None:
        tilts = basis.tilts(effects, parameters)
        parameters["baseline"], effects = parameters["baseline"] * tilts[..., 0], Effects()
    rows = basis.listed(parameters, effects)
    return rows | ({"tail": parameters["baseline"][:, -1:]} if basis.has_tail else {})


class Result(Printed):
    """The tables of parameters."""

    def summary(
        self, prob: float = 0.95, exponentiate: bool = False, *, interval: str = "eti"
    ) -> Table:
        """The coefficients, indexed by (part, term), in the data's own units.

        Incidence coefficients are for the probability of the *event*, not of cure. The intercept
        is at covariates 0.

        Parameters
        ----------
        prob
            The intervals' level.
        exponentiate
            Give odds, hazard and time ratios. Standard deviations and entry parameters stay as they
            are, and so do probit coefficients, whose exponential means nothing.
        interval
            ``"eti"`` (equal-tailed) or, for draws, ``"hdi"`` (highest-density).

        Returns
        -------
        Table
            ``estimate``, ``se``, ``lower`` and ``upper``; then ``r_hat``, ``ess_bulk`` and
            ``ess_tail`` for a posterior, or ``p_value`` for an estimate. Where a latency
            coefficient is not a plain hazard ratio, ``scale`` says what each row is.
        """
        level, problem = Interval(prob, interval), self._problem
        index, values = self._batch.coefficients()
        link = problem.specification.link
        regression = np.array([is_regression(problem, *key) for key in index], dtype=bool)
        ratio = regression & exponentiate
        scale = _scales(problem, exponentiate)
        if exponentiate and link == "probit":
            ratio &= index.get_level_values("part") != "incidence"
            emit(
                CureWarning(
                    "Probit coefficients are not log ratios, so are not exponentiated. For odds "
                    "ratios use link='logit'; for a ratio of risks, contrast()."
                )
            )
        positive = ~regression & (index.get_level_values("term") != "skew")
        on_log, plain = (self._batch.summarise(values, each, level) for each in (LOG, IDENTITY))
        columns = {name: np.where(positive, on_log[name], plain[name]) for name in plain}
        if ratio.any():
            ratios = self._batch.summarise_exponential(values, level)
            lost = ratio & ((ratios["upper"] == 0) | np.isposinf(ratios["lower"]))
            ratios = {name: np.where(lost, np.nan, column) for name, column in ratios.items()}
            columns = {name: np.where(ratio, ratios[name], columns[name]) for name in plain}
            if lost.any():
                scale += " An empty row is beyond floating point: centre or rescale its covariates."
        columns |= self._batch.coefficient_columns(values, regression)
        frame, names = pd.DataFrame(columns, index), description.ratio_names(problem)
        if "shape" in names or "time ratio" in names.values():
            scales = (description.ratio_name(problem, *key) for key in index)
            said = [
                f"{'' if exp or 'probit' in name else 'log '}{name}"
                for name, exp in zip(scales, ratio, strict=True)
            ]
            frame["scale"] = np.where(regression, said, "")
        return self._batch.table(frame, scale + description.ratio_caveat(problem), level)

    def baseline_summary(self, prob: float = 0.95, *, interval: str = "eti") -> Table:
        """The baseline's parameters at covariates 0: a law's, or a spline's coefficients."""
        batch, level = self._batch, Interval(prob, interval)
        if len({problem.basis.words for problem in batch.problems}) > 1:
            raise ModelError("The fits have different knots, so their terms cannot be pooled.")
        names = list(_at_zero(batch.components[0]))
        values = batch.stack(lambda component: np.hstack([*_at_zero(component).values()]))
        signed = [form.name for form in batch.problem.basis.forms if not form.positive]
        on_log, plain = (batch.summarise(values, scale, level) for scale in (LOG, IDENTITY))
        columns = {key: np.where(np.isin(names, signed), plain[key], on_log[key]) for key in plain}
        frame = pd.DataFrame(columns, pd.Index(names, name="parameter"))
        return batch.table(frame, "The baseline at covariates 0.", level)

    def group_effects(self, prob: float = 0.95, *, interval: str = "eti") -> Table:
        """Each group's intercept, as a departure from the overall one."""
        level = Interval(prob, interval)

        def effects(component: Batch) -> dict[tuple[str, str, Any], np.ndarray]:
            return {
                (term.part, *group): values
                for term in component.problem.terms
                for group, values in term.group_effects(component.parameters).items()
            }

        if not (keys := list(effects(self._batch.components[0]))):
            raise ModelError("The model has no group intercepts. Add (1 | column) to a formula.")
        values = self._batch.stack(
            lambda component: np.column_stack([*effects(component).values()])
        )
        index = pd.MultiIndex.from_tuples(keys, names=["part", "column", "group"])
        frame = pd.DataFrame(self._batch.summarise(values, IDENTITY, level), index)
        return self._batch.table(frame, "Group intercepts.", level)
