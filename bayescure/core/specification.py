"""Everything that the user said about a model, checked but not yet applied to data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, TypeAlias

from bayescure.core.baselines import BASELINES
from bayescure.core.baselines.base import Baseline
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.families import FAMILIES, LINKS
from bayescure.core.priors.prior import Prior
from bayescure.data.outcome import Outcome
from bayescure.errors import ModelError, check_choice

Priors: TypeAlias = Mapping[str, Prior] | Literal["flat"] | None


@dataclass(frozen=True)
class Specification:
    family: str
    outcome: Outcome
    formulas: dict[str, str]
    link: str
    baseline: Baseline
    priors: Priors
    entry_model: str | None
    missing: str
    weights: str | None
    background_hazard: str | None
    weight_type: str | None = None

    def __post_init__(self) -> None:
        check_choice("model", self.family, FAMILIES)
        check_choice("link", self.link, LINKS)
        check_choice("entry_model", self.entry_model, (None, *ENTRY_LAWS))
        if not isinstance(self.outcome, Outcome):
            raise ModelError("The second argument must be a bayescure.Outcome.")
        if not isinstance(self.baseline, Baseline):
            raise ModelError(
                "baseline must be Spline(), Piecewise(), Steps() or Weibull(), "
                f"not {self.baseline!r}."
            )
        if isinstance(self.priors, Mapping) and all(
            isinstance(prior, Prior) for prior in self.priors.values()
        ):
            object.__setattr__(self, "priors", dict(self.priors))
        elif self.priors not in (None, "flat"):
            raise ModelError("priors must map names to bayescure.Prior objects, or be 'flat'.")
        if self.entry_model is not None:
            self._check_entry_model()

    def _check_entry_model(self) -> None:
        if self.outcome.entry is None:
            raise ModelError(
                "entry_model describes the entry times, so the Outcome needs an entry column."
            )
        if self.outcome.threshold is None:
            raise ModelError(
                "entry_model needs a threshold in the Outcome: the entry law is defined on "
                "(0, threshold), and the chance of being selected is integrated over it."
            )
        if self.outcome.origin:
            raise ModelError("With an entry_model the origin is 0. Remove the Outcome's origin.")
        if self.background_hazard is not None:
            raise ModelError(
                "entry_model cannot be combined with background_hazard: selection would depend "
                "on expected mortality before entry, which a rate at exit does not give."
            )


def to_plain(specification: Specification) -> dict[str, Any]:
    """The specification as JSON values."""
    plain = {field.name: getattr(specification, field.name) for field in fields(specification)}
    baseline, priors = specification.baseline, specification.priors
    plain["outcome"] = asdict(specification.outcome)
    plain["baseline"] = {"type": type(baseline).__name__.lower(), **asdict(baseline)}
    if isinstance(priors, Mapping):
        plain["priors"] = {name: prior_to_plain(prior) for name, prior in priors.items()}
    return plain


def from_plain(plain: dict[str, Any]) -> Specification:
    baseline, priors = dict(plain["baseline"]), plain["priors"]
    if isinstance(priors, dict):
        priors = {name: Prior(**prior) for name, prior in priors.items()}
    built = {
        "outcome": Outcome(**plain["outcome"]),
        "baseline": BASELINES[baseline.pop("type")](**baseline),
        "priors": priors,
    }
    return Specification(**{**plain, **built})


def prior_to_plain(prior: Prior) -> dict[str, Any]:
    return {"distribution": prior.distribution, **prior.parameters}
