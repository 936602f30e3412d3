"""Everything that the user said about a model, checked but not yet applied to data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, TypeAlias

from bayescure.core import remedies
from bayescure.core.baselines import BASELINES
from bayescure.core.baselines.base import Baseline
from bayescure.core.baselines.steps import Steps
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.families import FAMILIES, LINKS
from bayescure.core.priors.prior import Prior, is_horseshoe, prior_from_plain, prior_to_plain
from bayescure.data import life_table
from bayescure.data.external import External, as_plain
from bayescure.data.labels import Labels, read_labels
from bayescure.data.life_table import LifeTable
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
    background_hazard: str | LifeTable | None
    weight_type: str | None = None
    external: External | None = None
    labels: Labels = field(default_factory=Labels)

    def __post_init__(self) -> None:
        check_choice("model", self.family, FAMILIES)
        check_choice("link", self.link, LINKS)
        check_choice("entry_model", self.entry_model, (None, *ENTRY_LAWS))
        if not isinstance(self.outcome, Outcome):
            raise ModelError("The second argument must be a bayescure.Outcome.")
        if not isinstance(self.baseline, Baseline):
            kinds = ", ".join(f"{kind.__name__}()" for kind in BASELINES.values())
            raise ModelError(f"baseline must be one of {kinds}; not {self.baseline!r}.")
        object.__setattr__(self, "labels", read_labels(self.labels))
        if self.external is not None:
            object.__setattr__(self, "external", as_plain(self.external))
        if isinstance(self.priors, Mapping) and all(
            isinstance(prior, Prior) for prior in self.priors.values()
        ):
            object.__setattr__(self, "priors", dict(self.priors))
        elif self.priors not in (None, "flat"):
            raise ModelError("priors must map names to bayescure.Prior objects, or be 'flat'.")
        if self.entry_model is not None:
            self._check_entry_model()
        self._check_baseline()
        parts = [part for part in self.formulas if part != "shape"]
        if others := [name for name in self.shrunk_parts if name not in parts]:
            raise ModelError(
                f"A horseshoe is a prior on a whole part, not on {others[0]!r}. Give it under "
                f"{' or '.join(map(repr, parts))}, and a prior of its own to any term that is not "
                "to be shrunk."
            )

    @property
    def shrunk_parts(self) -> list[str]:
        """Those whose prior is a horseshoe."""
        given = self.priors if isinstance(self.priors, Mapping) else {}
        return [name for name, prior in given.items() if is_horseshoe(prior)]

    def _check_baseline(self) -> None:
        parametric = "a parametric baseline, such as Weibull() or LogNormal()"
        if self.family == "none" and not self.baseline.extrapolates:
            if remedies.has_cox(self):
                other = "PromotionTimeCure is that model with a spline, and its npmle() is Cox's"
            else:
                other = "PromotionTimeCure is that model with a spline"
            raise ModelError(
                f"A model without cure (incidence=None) needs {parametric}, and so has no NPMLE. "
                f"Use {remedies.smooth_calls(self)} with such a baseline. Within the follow-up, "
                f"{other}."
            )
        if self.family == "none" and self.outcome.threshold is not None:
            raise ModelError(
                "A threshold makes its survivors cured, so a model without cure (incidence=None) "
                "cannot have one. Remove it, and censor at that time if you wish."
            )
        inside = self.family == "promotion" and "latency" in self.formulas
        if inside and not self.baseline.extrapolates:
            raise ModelError(
                f"The promotion-time model's latency= needs {parametric}, and so has no NPMLE. "
                f"Use {remedies.smooth_calls(self)} with such a baseline; or, with a spline and "
                f"{remedies.posterior_call(self)}, give those terms as shape= and in risk=."
            )
        if isinstance(self.baseline, Steps) and ("shape" in self.formulas or self.external):
            raise ModelError(
                f"{'external' if self.external else 'shape'}= needs a smooth baseline, and so has "
                f"no NPMLE. Use {remedies.smooth_calls(self)} with a baseline other than Steps()."
            )

    def _check_entry_model(self) -> None:
        if self.family == "none":
            raise ModelError(
                "entry_model needs a threshold, which a model without cure (incidence=None) "
                "cannot have. Use entry_model=None."
            )
        if self.outcome.entry is None:
            raise ModelError(
                "entry_model describes the entry times, so the Outcome needs an entry column."
            )
        if self.outcome.threshold is None:
            raise ModelError(
                "entry_model needs a threshold in the Outcome: the entry times are modelled on "
                "(0, threshold), and the chance of being selected is integrated over it."
            )
        if self.outcome.origin:
            raise ModelError("With an entry_model the origin is 0. Remove the Outcome's origin.")
        if self.outcome.id is not None or self.external is not None:
            raise ModelError(
                f"entry_model cannot be combined with {'external' if self.external else 'id'}, "
                "whose rows do not start at a modelled entry time. Use entry_model=None."
            )
        if self.background_hazard is not None:
            raise ModelError(
                "entry_model cannot be combined with background_hazard: selection would depend "
                "on each subject's expected mortality before entry. Use entry_model=None."
            )


def to_plain(specification: Specification) -> dict[str, Any]:
    """The specification as JSON values."""
    plain = {each.name: getattr(specification, each.name) for each in fields(specification)}
    baseline, priors = specification.baseline, specification.priors
    plain["outcome"], plain["labels"] = asdict(specification.outcome), asdict(specification.labels)
    plain["baseline"] = {"type": type(baseline).__name__.lower(), **asdict(baseline)}
    if isinstance(specification.background_hazard, LifeTable):
        plain["background_hazard"] = life_table.to_plain(specification.background_hazard)
    if isinstance(priors, Mapping):
        plain["priors"] = {name: prior_to_plain(prior) for name, prior in priors.items()}
    return plain


def from_plain(plain: dict[str, Any]) -> Specification:
    baseline, priors = dict(plain["baseline"]), plain["priors"]
    if isinstance(priors, dict):
        priors = {name: prior_from_plain(prior) for name, prior in priors.items()}
    built: dict[str, Any] = {
        "outcome": Outcome(**plain["outcome"]),
        "baseline": BASELINES[baseline.pop("type")](**baseline),
        "priors": priors,
    }
    if isinstance(plain["background_hazard"], dict):
        built["background_hazard"] = life_table.from_plain(plain["background_hazard"])
    return Specification(**{**plain, **built})
