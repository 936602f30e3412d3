"""`CompetingRisks`: one cure model for each cause, fitted together."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayescure import _compat
from bayescure._public import public
from bayescure.core.freezing import freeze
from bayescure.core.problem import Problem
from bayescure.data import columns
from bayescure.data.observations import Kind
from bayescure.data.outcome import read_windows
from bayescure.errors import (
    CureWarning,
    ModelError,
    check_count,
    collecting,
    emit,
    name_rows,
    suggest,
)
from bayescure.frequentist.estimate import joint_covariance
from bayescure.frequentist.no_cure import without_cure
from bayescure.models import Model, model_of, problem_of
from bayescure.models.base import estimate_of, follow_up_of, posterior_of
from bayescure.models.fitting import Fitting, Maximum, SamplingOptions
from bayescure.results import printing
from bayescure.results.batches.combined import named_notes
from bayescure.results.kinds.competing import CompetingFit
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.table import Table, table

if TYPE_CHECKING:
    import pymc as pm

_SHARED = ("threshold", "origin", "resolution", "rounding", "id")
_LATEST, _MOSTLY = 20, 0.8
"""The last rows to exit, and the share of them with an event that allows for a few drop-outs."""


def _data(problem: Problem) -> pd.DataFrame:
    assert problem.cohort.source is not None  # Only a saved fit lacks it.
    return problem.cohort.source.frame


def _data_for_every_cause(name: str, problems: Mapping[str, Problem]) -> pd.DataFrame:
    """One cause's data, with the columns that only the others have, as after pickling each."""
    frame = _data(problems[name])
    for other, problem in problems.items():
        assert problem.cohort.source is not None
        theirs = problem.cohort.source.frame.iloc[:, problem.cohort.source.used]
        for label, column in theirs.items():
            if columns.has(frame, str(label)):
                continue
            if not theirs.index.equals(frame.index):
                raise ModelError(f"The models of {name!r} and {other!r} are of different data.")
            frame = frame.assign(**{str(label): column.array})
    return frame


def _refuse_what_does_not_factorise(name: str, problem: Problem) -> None:
    specification, rows = problem.specification, problem.observations
    for option in ("entry_model", "background_hazard", "external"):
        if getattr(specification, option) is not None:
            raise ModelError(
                f"The model of {name!r} has {option}=, which concerns every cause together, so "
                "the causes cannot be fitted one by one. Remove it."
            )
    if rows.has(Kind.WINDOW) and not rows.on_grid:
        labels = problem.cohort.covariates.index[rows.kind == Kind.WINDOW]
        raise ModelError(
            f"The model of {name!r} has interval-censored events ({name_rows(labels)}), within "
            "which the "
            "causes cannot be fitted one by one. Give exact times, or ones rounded to a unit."
        )


def _check_disjoint(problems: Mapping[str, Problem]) -> None:
    """On the data as given, before rounding or a threshold can hide anything."""
    (first, one), seen = next(iter(problems.items())), {}  # type: ignore[var-annotated]
    for name, problem in problems.items():
        frame, outcome = _data(problem), problem.specification.outcome
        for key in _SHARED:
            if getattr(outcome, key) != getattr(one.specification.outcome, key):
                raise ModelError(f"The outcomes of {first!r} and {name!r} differ in their {key}.")
        event = np.isfinite(read_windows(frame, outcome).upper.to_numpy())
        for other, theirs in seen.items():
            if len(theirs) != len(event):
                raise ModelError(f"The models of {other!r} and {name!r} are of different data.")
            if (both := event & theirs).any():
                raise ModelError(
                    f"The causes {other!r} and {name!r} overlap: both have the event in "
                    f"{name_rows(frame.index[both])}. Each event must have one cause."
                )
        seen[name] = event


def _check_same_rows(problems: Mapping[str, Problem]) -> None:
    (first, one), *others = problems.items()
    for name, problem in others:
        a, b = one.cohort, problem.cohort
        same = a.covariates.index.equals(b.covariates.index) and all(
            np.allclose(x, y, rtol=1e-9, atol=0)
            for x, y in [
                (a.observations.entry, b.observations.entry),
                (a.observations.exit, b.observations.exit),
                (a.weights, b.weights),
            ]
        )
        if not same:
            raise ModelError(
                f"The models of {first!r} and {name!r} are of different rows ({len(a):,} and "
                f"{len(b):,} analysed), times or weights. Give them the same data; if their "
                "formulas differ, drop incomplete rows beforehand."
            )


def _everyone_has_an_event(problems: list[Problem]) -> bool:
    """Whether the follow-up ends in events, as with birth, so that no incidence needs a plateau.

    That nobody outlasts the last event is not enough: it may be the one among many censored.
    """
    causes = [problem.observations for problem in problems]
    if max(causes, key=lambda rows: rows.last_event).past_last_event.any():
        return False
    _, last_rows, _ = problems[0].cohort.histories
    ended = np.any([rows.event for rows in causes], axis=0)[last_rows]
    latest = np.argsort(causes[0].exit[last_rows], kind="stable")[-_LATEST:]
    return bool(ended[latest].mean() >= _MOSTLY)


@public
class CompetingRisks(Fitting[CompetingFit, CompetingFit]):
    """Events of several causes, of which the first ends the follow-up.

    Parameters
    ----------
    models
        For each cause's name, a `MixtureCure` or `PromotionTimeCure` of the same rows, in which
        the other causes are censoring. ``model.with_event(code)`` makes one from another. They may
        differ in family, formulas, baseline and priors.

    Examples
    --------
    >>> import bayescure as bc
    >>> cohort = bc.datasets.pregnancy_cohort(terminations=True)  # simulated
    >>> outcome = bc.Outcome("week", "cause", event_value="loss", entry="entry_week", threshold=20)
    >>> loss = bc.PromotionTimeCure(cohort, outcome, risk="exposed")
    >>> risks = bc.CompetingRisks({"loss": loss, "termination": loss.with_event("termination")})
    >>> risks.npmle().cumulative_incidence({"exposed": 1}, 20)["cause"].tolist()
    ['loss', 'termination']
    """

    def __init__(self, models: Mapping[str, Model]) -> None:
        named = isinstance(models, Mapping) and all(
            isinstance(name, str) and name for name in models
        )
        if not (named and len(models) > 1 and all(isinstance(m, Model) for m in models.values())):
            raise ModelError(
                "CompetingRisks takes a dict of two or more models by their causes' names, such "
                "as {'loss': model, 'termination': model.with_event(1)}."
            )
        problems = {name: problem_of(model) for name, model in models.items()}
        for name, problem in problems.items():
            _refuse_what_does_not_factorise(name, problem)
        _check_disjoint(problems)
        outcomes = [problem.specification.outcome for problem in problems.values()]
        some_left = not _everyone_has_an_event(list(problems.values()))
        if outcomes[0].resolution or outcomes[0].id or not some_left:
            # Each must know where the others' events lie, and where their covariates change.
            formulas = [f.parsed for p in problems.values() for f in p.designs.values()]
            problems = {
                name: freeze(
                    p.specification,
                    _data_for_every_cause(name, problems),
                    outcomes,
                    formulas,
                    needs_plateau=some_left,
                )
                for name, p in problems.items()
            }
        _check_same_rows(problems)
        self._models = {name: model_of(problem) for name, problem in problems.items()}

    def __getitem__(self, cause: str) -> Model:
        if cause not in self._models:
            raise ModelError(f"There is no cause {cause!r}. {suggest(cause, self._models)}")
        return self._models[cause]

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes' names."""
        return tuple(self._models)

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """The warnings about the data, with their causes."""
        return named_notes({name: model.warnings for name, model in self._models.items()}, "Cause")

    @property
    def priors(self) -> Table:
        """Every cause's priors."""
        each = {name: model.priors for name, model in self._models.items()}
        frames = {name: pd.DataFrame(priors) for name, priors in each.items()}
        return table(pd.concat(frames, names=["cause"]), each[self.causes[0]].attrs["caption"])

    def _each(self, fit: Callable[[str, Model], Any]) -> dict[str, Any]:
        """Every cause's fit. A warning is given once, with the causes that it concerns."""
        fits, said = {}, {}
        for name, model in self._models.items():
            with collecting() as said[name]:
                try:
                    fits[name] = fit(name, model)
                except ModelError as error:
                    raise ModelError(f"Cause {name}: {error}") from None
        for note in named_notes(said, "Cause"):
            emit(note)
        return fits

    def _maximise(self, wanted: Maximum) -> CompetingFit:
        """With one seed for all, a bootstrap resamples the same subjects for every cause."""
        estimations = []

        def fit(_: str, model: Model) -> Estimate:
            found = wanted.of(problem_of(model))
            estimations.append(without_cure(found, wanted.variance, wanted.resampling) or found)
            return estimate_of(estimations[-1])

        return CompetingFit(self._each(fit), [joint_covariance(estimations)])

    def _sample(self, options: SamplingOptions) -> CompetingFit:
        seed = secrets.randbits(32) if options["seed"] is None else options["seed"]
        check_count("seed", seed, 0)
        # The causes' draws must be independent, so their seeds differ.
        each: dict[str, Any] = {
            name: options | {"seed": seed + 1_000_003 * k} for k, name in enumerate(self._models)
        }
        return CompetingFit(self._each(lambda name, model: model.fit(**each[name])))

    def _mode(self) -> CompetingFit:
        return CompetingFit(self._each(lambda _, model: model.map()))

    def with_data(self, data: Any) -> Self:
        """The same models on other data."""
        return type(self)({name: model.with_data(data) for name, model in self._models.items()})

    def to_pymc(self) -> pm.Model:
        """The joint model. Each cause's variables are named as in ``loss::incidence``.

        The covariates are shared. Each cause has its own ``outcome``, in which the others are
        censoring; the earliest of their draws is a draw of the exit.
        """
        pm = _compat.pymc()
        from bayescure.bayes.labelled import add_model

        problems = {name: problem_of(model).tempered() for name, model in self._models.items()}
        first = next(iter(problems.values()))
        anything = np.any([problem.observations.event for problem in problems.values()], axis=0)
        kind = np.where(anything, Kind.EXACT, Kind.CENSORED)
        rows = replace(first.observations, kind=kind, lower=first.observations.exit)
        follow_up = follow_up_of(replace(first.cohort, observations=rows))
        with pm.Model() as joint:
            for name, problem in problems.items():
                with pm.Model(name):
                    add_model(problem, follow_up, joint, anything)
        return joint

    def posterior_from(self, trace: Any) -> CompetingFit:
        """The posterior in any sampler's trace of `to_pymc`.

        Parameters
        ----------
        trace
            What ``pm.sample()`` or nutpie returned.
        """
        each = self._models.items()
        return CompetingFit(
            {name: posterior_of(problem_of(m), trace, f"{name}::") for name, m in each}
        )

    def __repr__(self) -> str:
        each = (f"\n{name}: {model!r}" for name, model in self._models.items())
        return "\n".join([printing.as_text("Competing risks", {}, ()), *each])
