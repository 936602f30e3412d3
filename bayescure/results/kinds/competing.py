"""`CompetingFit`: the fits of several causes, and the cumulative incidences that they give."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Unpack, overload

import numpy as np
import pandas as pd

from bayescure._choices import IntervalKind, Measure
from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.core.fits import Group, Optimum, is_pooled, single_fits
from bayescure.errors import CureWarning, ModelError, UnavailableError, suggest
from bayescure.results.batches.batch import Batch, among_causes, batch_of
from bayescure.results.batches.combined import Imputed, named_notes
from bayescure.results.batches.joint import Joint, OneCause
from bayescure.results.group_effects import group_keys
from bayescure.results.kinds.estimate import Estimate
from bayescure.results.kinds.fit import Fit
from bayescure.results.kinds.pooled import Pooled
from bayescure.results.kinds.posterior import Posterior
from bayescure.results.table import Table, table
from bayescure.results.verbs import options as keywords
from bayescure.results.verbs.chains import Chains
from bayescure.results.verbs.covariances import Covariances
from bayescure.results.verbs.draws import Draws
from bayescure.results.verbs.effects import Effects
from bayescure.results.verbs.options import Times
from bayescure.results.verbs.summaries import Result

if TYPE_CHECKING:
    import xarray as xr


def _pooled(imputations: Sequence[Batch], record: Group) -> Batch:
    return imputations[0] if len(imputations) == 1 else Imputed(imputations, record)


@public
class CompetingFit(Fit, Covariances, Effects, Draws, Chains):
    """What `CompetingRisks` gives, by any method. ``fit["loss"]`` is one cause's own fit.

    It has a single fit's methods. `cumulative_incidence`, `time_lost`, `standardised` and
    ``contrast(cause=)`` are by cause. In `survival` and the other estimands, the event is that of
    any cause.
    """

    _UNAVAILABLE: ClassVar[dict[str, str]] = {
        "history": "The causes' likelihoods are maximised one by one. See each fit[cause]."
    }

    def __init__(
        self,
        fits: Mapping[str, Any],
        covariances: list[np.ndarray] | None = None,
        *,
        weighs_every_cause: bool = True,
    ) -> None:
        records = {name: batch_of(fit).record for name, fit in fits.items()}
        record = Group("competing", records, None, covariances, weighs_every_cause)
        independent = [None for _ in batch_of(next(iter(fits.values()))).components]
        joints = [
            Joint(
                {name: batch_of(fit).components[k] for name, fit in fits.items()},
                record,
                covariance,
            )
            for k, covariance in enumerate(covariances or independent)
        ]
        self._batch, self._fits = _pooled(joints, record), dict(fits)
        if weighs_every_cause and self._problem.cohort.by_subject().observations.delayed:
            for name, fit in fits.items():
                own = replace(record, cause=name)
                each = [OneCause(joint, name, own) for joint in joints]
                self._fits[name] = among_causes(fit, _pooled(each, own))

    def _by_cause(self) -> dict[str, Any]:
        return dict(self._fits)

    def __getitem__(self, cause: str) -> Posterior | Estimate | Pooled:
        if cause not in self._fits:
            raise ModelError(f"There is no cause {cause!r}. {suggest(cause, self._fits)}")
        return self._fits[cause]

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes' names."""
        return tuple(self._fits)

    @property
    def fits(self) -> tuple[CompetingFit, ...]:
        """If it is a pool, the fit of each imputed data set."""
        record = self._batch.record
        assert isinstance(record, Group)
        if not is_pooled(record):
            raise UnavailableError("Only a pool has .fits. For one cause's fit, use fit[cause].")
        pools: dict[str, Any] = self._fits
        return tuple(
            CompetingFit(
                {cause: pool.fits[k] for cause, pool in pools.items()},
                record.covariances and [record.covariances[k]],
                weighs_every_cause=record.weighs_every_cause,
            )
            for k in range(len(self._batch.components))
        )

    @property
    def settings(self) -> dict[str, Any]:
        """The first cause's settings."""
        return self[self.causes[0]].settings

    @property
    def log_likelihood(self) -> float:
        """At the estimate: the sum of the causes'."""
        fits = single_fits(self._batch.record)
        if self._batch.has_draws or is_pooled(self._batch.record):
            raise UnavailableError("Only the estimates of one data set have a maximum likelihood.")
        return sum(fit.log_likelihood for fit in fits if isinstance(fit, Optimum))

    @property
    def converged(self) -> bool:
        """False if a cause's estimate did not converge. A posterior has only `warnings`."""
        return all(getattr(fit, "converged", True) for fit in self._fits.values())

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """Every warning, with its cause."""
        return named_notes({name: fit.warnings for name, fit in self._fits.items()}, "Cause")

    def _heading(self) -> tuple[str, dict[str, list[str]], tuple[CureWarning, ...]]:
        title = "Competing risks"
        if (count := len(self._batch.components)) > 1:
            title += f", pooled over {count} imputations; these lines are of the first"
        return title, self._batch.lines(), self.warnings

    def _stacked(self, of_cause: Callable[[Any], Table], names: Sequence[str]) -> Table:
        each = {name: of_cause(self._fits[name]) for name in names}
        captions = {name: found.attrs["caption"] for name, found in each.items()}
        said = " ".join(f"[{name}] {text}" for name, text in captions.items())
        if len(set(captions.values())) == 1:
            said = captions[names[0]]
        frames = {name: pd.DataFrame(found) for name, found in each.items()}
        facts = {key: each[names[0]].attrs[key] for key in ("prob", "method", "origin")}
        return table(pd.concat(frames, names=["cause"]), f"Cause-specific. {said}", **facts)

    def summary(
        self, prob: float = 0.95, exponentiate: bool = False, *, interval: IntervalKind = "eti"
    ) -> Table:
        """Each cause's coefficients, indexed by (cause, part, term).

        They describe cause-specific hazards. For effects on the incidence, use `contrast`.
        """
        return self._stacked(
            lambda fit: fit.summary(prob, exponentiate, interval=interval), self.causes
        )

    def baseline_summary(self, prob: float = 0.95, *, interval: IntervalKind = "eti") -> Table:
        """Each cause's baseline parameters, at covariates 0."""
        return self._stacked(lambda fit: fit.baseline_summary(prob, interval=interval), self.causes)

    @with_arguments_of(Result.group_effects)
    def group_effects(
        self, prob: float = 0.95, *, interval: IntervalKind = "eti", total: bool = False
    ) -> Table:
        """Each group's random effects, in each cause that has them."""
        grouped = [name for name, fit in self._fits.items() if group_keys(batch_of(fit), total)]
        return self._stacked(
            lambda fit: fit.group_effects(prob, interval=interval, total=total),
            grouped or self.causes,
        )

    # The signature is repeated only because this one was released with a positional ``given``.
    @overload
    def survival(
        self,
        newdata: Any = ...,
        times: Times = ...,
        given: float | None = ...,
        *,
        draws: Literal[False] = ...,
        **options: Unpack[keywords.OfCompetingSurvival],
    ) -> Table: ...
    @overload
    def survival(
        self,
        newdata: Any = ...,
        times: Times = ...,
        given: float | None = ...,
        *,
        draws: Literal[True],
        **options: Unpack[keywords.OfCompetingSurvival],
    ) -> xr.DataArray: ...
    def survival(
        self,
        newdata: Any = None,
        times: Times = None,
        given: float | None = None,
        *,
        susceptible: bool = False,
        expected_survival: Any = None,
        new_group: bool = False,
        prob: float = 0.95,
        interval: IntervalKind = "eti",
        draws: bool = False,
        diagnostics: bool = False,
        path: Any = None,
        measure: Measure = "net",
    ) -> Table | xr.DataArray:
        """The probability of being free of every cause's event."""
        options: Any = {
            "given": given,
            "susceptible": susceptible,
            "expected_survival": expected_survival,
            "new_group": new_group,
            "prob": prob,
            "interval": interval,
            "draws": draws,
            "diagnostics": diagnostics,
            "path": path,
            "measure": measure,
        }
        return super().survival(newdata, times, **options)
