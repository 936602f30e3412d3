"""The yardstick: bayescure's default mixture model, written plainly in PyMC."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.interpolate import BSpline

import bayescure as bc
from bayescure.models import problem_of


def plain_model(data: pd.DataFrame, slope_scale: float = 1.0, threshold: float = 20.0) -> Any:
    """The same likelihood, spline and priors, for Hou's design."""
    time, entry = data["time"].to_numpy(), data["entry"].to_numpy()
    event, cured = data["event"].to_numpy() == 1, time >= threshold
    outcome = bc.Outcome("time", "event", entry="entry", threshold=threshold)
    basis = problem_of(bc.MixtureCure(data, outcome)).basis  # Only for where the knots go.
    start, inner, end = basis.start, basis.breaks, basis.end
    cured |= time >= end
    knots = np.concatenate([[start] * 3, inner, [end] * 3])
    widths = (knots[3:] - knots[:-3]) / 3
    spline = BSpline(knots, np.diag(1 / widths), 2)
    integral = spline.antiderivative()

    def passed(at: np.ndarray) -> np.ndarray:
        return np.clip((at - inner[-1]) / (end - inner[-1]), 0, 1 - 1e-12)

    def cumulative(at: np.ndarray) -> np.ndarray:
        share = passed(at)
        tail = -np.log1p(-share) - share - share**2 / 2
        return np.column_stack([integral(np.clip(at, start, end)), tail])

    time = np.where(cured, inner[0], time)
    rate = np.column_stack([spline(np.maximum(time, start)), passed(time) ** 2 / (end - time)])
    covariates = data[["Z1", "Z2"]].to_numpy(float)
    covariates = (covariates - covariates.mean(axis=0)) / [covariates[:, 0].std(), 1]
    with pm.Model() as model:
        sigma = slope_scale * np.array([1.25, 2.5])
        intercept = pm.Normal("intercept", 0, 2.5)
        incidence = pm.Normal("incidence", 0, sigma, shape=2)
        latency = pm.Normal("latency", 0, sigma, shape=2)
        level = pm.Normal("level", 0, 1.5)
        roughness = pm.LogNormal("roughness", 0.25, 0.5)
        steps = pm.Normal("steps", shape=len(widths) - 1)
        tail = pm.LogNormal("tail", 0, 0.5)
        shares = widths * pt.exp(pt.concatenate([[0.0], roughness * pt.cumsum(steps)]))
        main = pt.exp(level) * shares / shares.sum()
        coefficients = pt.concatenate([main, [tail]])
        log_odds, log_ratio = intercept + covariates @ incidence, covariates @ latency
        at_exit = log_odds - pt.exp(log_ratio) * (cumulative(time) @ coefficients)
        at_entry = log_odds - pt.exp(log_ratio) * (cumulative(entry) @ coefficients)
        seen = pt.switch(
            event,
            at_exit + log_ratio + pt.log(rate @ coefficients),
            pt.switch(cured, 0.0, pt.softplus(at_exit)),
        )
        terms = seen - pt.softplus(at_entry)
        pm.CustomDist("outcome", terms, logp=lambda _, terms: terms, observed=time)
    return model
