"""What posteriors, estimates and prior draws share: their summary and their printed form."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescure.core.coefficients import is_regression
from bayescure.core.likelihood import group_name
from bayescure.errors import CureWarning, ModelError, emit
from bayescure.results import description
from bayescure.results.batch import HasBatch
from bayescure.results.intervals import IDENTITY, LOG, Interval
from bayescure.results.table import Table

_RATIOS = {"logit": "odds ratios", "cloglog": "ratios of -log(cure probability)"}


class Result(HasBatch):
    """The tables of parameters, and the printed form."""

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """Every warning about the data and this fit. They are saved with it."""
        return self._problem.notes + self._batch.notes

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
        index, values = self._batch.coefficients()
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
        return self._batch.table(pd.DataFrame(columns, index), scale, level)

    def baseline_summary(self, prob: float = 0.95, *, interval: str = "eti") -> Table:
        """The baseline's parameters at covariates 0: a Weibull's, or a spline's coefficients."""
        problem, batch, basis = self._problem, self._batch.parameters, self._problem.basis
        design = problem.designs[problem.family.hazard_part]
        at_zero = batch["baseline"]
        if design.names:
            shift = batch[design.part] @ np.divide(design.centre, design.scale)
            at_zero = at_zero * np.exp(-shift)[:, None]
        rows = basis.listed(at_zero, batch)
        if basis.has_tail:
            rows["tail"] = at_zero[:, -1]
        level = Interval(prob, interval)
        columns = self._batch.summarise(np.stack(list(rows.values()), axis=-1), LOG, level)
        frame = pd.DataFrame(columns, pd.Index(list(rows), name="parameter"))
        return self._batch.table(frame, "The baseline at covariates 0.", level)

    def group_effects(self, prob: float = 0.95, *, interval: str = "eti") -> Table:
        """Each group's intercept, as a departure from the overall one."""
        problem, level = self._problem, Interval(prob, interval)
        if not problem.groups:
            raise ModelError("The model has no group intercepts. Add (1 | column) to a formula.")
        keys = [(p, c, group) for p, c in problem.groups for group in problem.designs[p].levels[c]]
        values = np.hstack([self._batch.parameters[group_name(*group)] for group in problem.groups])
        index = pd.MultiIndex.from_tuples(keys, names=["part", "column", "group"])
        frame = pd.DataFrame(self._batch.summarise(values, IDENTITY, level), index)
        return self._batch.table(frame, "Group intercepts.", level)

    def _rounded_summary(self) -> Table:
        summary = self.summary()
        for name in summary.columns:
            digits = ".0f" if name.startswith("ess") else ".3f" if name == "r_hat" else ".3g"
            summary[name] = [f"{value:{digits}}" for value in summary[name]]
        return summary

    def __repr__(self) -> str:
        return f"{description.as_text(*self._batch.heading())}\n\n{self._rounded_summary()!r}"

    def _repr_html_(self) -> str:
        return (
            f"{description.as_html(*self._batch.heading())}{self._rounded_summary()._repr_html_()}"
        )
