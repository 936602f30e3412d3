"""What posteriors, estimates and prior draws share: a batch of parameters and its summaries."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.coefficients import coefficients, is_regression
from bayescure.core.likelihood import group_name
from bayescure.core.problem import Problem
from bayescure.errors import CureWarning, ModelError, emit
from bayescure.results import description
from bayescure.results.intervals import IDENTITY, LOG, Columns, Interval, Scale
from bayescure.results.table import Table, table

_RATIOS = {"logit": "odds ratios", "cloglog": "ratios of -log(cure probability)"}


class Result(ABC):
    """Any quantity is computed at each member of `_batch`, then reduced by `_summarise`."""

    _problem: Problem

    @property
    @abstractmethod
    def _batch(self) -> Parameters: ...

    @abstractmethod
    def _summarise(self, values: np.ndarray, scale: Scale, interval: Interval) -> Columns: ...

    @abstractmethod
    def _interval_words(self, interval: Interval) -> str: ...

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _as_draws(self, values: np.ndarray, coords: dict[str, Any], name: str) -> Any: ...

    def _summarise_exponential(self, logs: np.ndarray, interval: Interval) -> Columns:
        with np.errstate(over="ignore"):  # An intercept at covariates 0 can be far out.
            return self._summarise(np.exp(logs), LOG, interval)

    def _diagnostics(self, values: np.ndarray) -> Columns:
        """The columns that follow the interval of a quantity with one value a batch member."""
        return {}

    def _coefficient_columns(self, values: np.ndarray, regression: np.ndarray) -> Columns:
        return self._diagnostics(values)

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """Every warning about the data and this fit. They are saved with it."""
        return self._problem.notes

    def _coefficients(self) -> tuple[pd.MultiIndex, np.ndarray]:
        rows = coefficients(NUMPY, self._problem, self._batch)
        index = pd.MultiIndex.from_tuples(list(rows), names=["part", "term"])
        return index, np.stack(list(rows.values()), axis=-1)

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
            Give odds and hazard ratios. Standard deviations and entry parameters stay as they
            are, and so do probit coefficients, whose exponential means nothing.
        interval
            ``"eti"`` (equal-tailed) or, for draws, ``"hdi"`` (highest-density).

        Returns
        -------
        Table
            ``estimate``, ``se``, ``lower`` and ``upper``; then ``r_hat``, ``ess_bulk`` and
            ``ess_tail`` for a posterior, or ``p_value`` for an estimate.
        """
        level, problem = Interval(prob, interval), self._problem
        index, values = self._coefficients()
        link = problem.specification.link
        regression = np.array([is_regression(problem, *key) for key in index])
        ratio = regression & exponentiate
        scale = "Coefficients."
        if exponentiate:
            scale = "Hazard ratios."
            if "incidence" in problem.designs:
                scale = f"Incidence: {_RATIOS.get(link, 'probit coefficients')}; latency: "
                scale += "hazard ratios."
            if link == "probit":
                ratio &= index.get_level_values("part") != "incidence"
                emit(
                    CureWarning("Probit coefficients are not log ratios, so are not exponentiated.")
                )
        positive = ~regression & (index.get_level_values("term") != "skew")
        on_log, plain = (self._summarise(values, each, level) for each in (LOG, IDENTITY))
        columns = {name: np.where(positive, on_log[name], plain[name]) for name in plain}
        if ratio.any():
            ratios = self._summarise_exponential(values, level)
            lost = ratio & ((ratios["upper"] == 0) | np.isposinf(ratios["lower"]))
            ratios = {name: np.where(lost, np.nan, column) for name, column in ratios.items()}
            columns = {name: np.where(ratio, ratios[name], columns[name]) for name in plain}
            if lost.any():
                scale += " An empty row is beyond floating point: centre or rescale its covariates."
        columns |= self._coefficient_columns(values, regression)
        return self._table(pd.DataFrame(columns, index), scale, level)

    def _table(self, frame: Any, what: str, level: Interval, given: float | None = None) -> Table:
        words = self._interval_words(level)
        caption = f"{what} {words} {description.conditioning(self._problem, given)}"
        return table(frame, caption.strip(), prob=level.prob, interval=words)

    def baseline_summary(self, prob: float = 0.95, *, interval: str = "eti") -> Table:
        """The baseline's parameters at covariates 0: a Weibull's, or a spline's coefficients."""
        problem, batch, basis = self._problem, self._batch, self._problem.basis
        design = problem.designs[problem.family.hazard_part]
        at_zero = batch["baseline"]
        if design.names:
            shift = batch[design.part] @ np.divide(design.centre, design.scale)
            at_zero = at_zero * np.exp(-shift)[:, None]
        rows = basis.listed(at_zero, batch)
        if basis.has_tail:
            rows["tail"] = at_zero[:, -1]
        level = Interval(prob, interval)
        columns = self._summarise(np.stack(list(rows.values()), axis=-1), LOG, level)
        frame = pd.DataFrame(columns, pd.Index(list(rows), name="parameter"))
        return self._table(frame, "The baseline at covariates 0.", level)

    def group_effects(self, prob: float = 0.95, *, interval: str = "eti") -> Table:
        """Each group's intercept, as a departure from the overall one."""
        problem, level = self._problem, Interval(prob, interval)
        if not problem.groups:
            raise ModelError("The model has no group intercepts. Add (1 | column) to a formula.")
        keys = [(p, c, group) for p, c in problem.groups for group in problem.designs[p].levels[c]]
        values = np.hstack([self._batch[group_name(*group)] for group in problem.groups])
        index = pd.MultiIndex.from_tuples(keys, names=["part", "column", "group"])
        frame = pd.DataFrame(self._summarise(values, IDENTITY, level), index)
        return self._table(frame, "Group intercepts.", level)

    def _heading(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        lines = description.facts(self._problem)
        lines = {name: ["; ".join(text)] for name, text in lines.items()}
        shown = ("Rows", "Censoring", "Set aside", "Horizon")
        kept = {name: text for name, text in lines.items() if name in shown}
        return f"{self._problem.family.title}: {self._title()}", kept, self.warnings

    def _rounded_summary(self) -> Table:
        summary = self.summary()
        for name in summary.columns:
            digits = ".0f" if name.startswith("ess") else ".3f" if name == "r_hat" else ".3g"
            summary[name] = [f"{value:{digits}}" for value in summary[name]]
        return summary

    def __repr__(self) -> str:
        return f"{description.as_text(*self._heading())}\n\n{self._rounded_summary()!r}"

    def _repr_html_(self) -> str:
        return f"{description.as_html(*self._heading())}{self._rounded_summary()._repr_html_()}"
