"""The options, the combinations that are refused, and designs that cover all the others."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

Design = dict[str, str]
"""A level of each factor."""
Cell = frozenset[tuple[str, str]]
"""The levels of some of the factors."""

SMOOTH = ("Spline", "Piecewise")
PARAMETRIC = (
    "Exponential", "Weibull", "Gompertz", "Gamma", "LogNormal", "LogLogistic", "GeneralisedGamma",
)  # fmt: skip
DELAYED = ("from 0", "late")
ROUNDED = {"up": "up", "down": "down", "nearest": "nearest", "down, exact entry": "down"}
"""Each such level's ``rounding``."""
COARSE = (*ROUNDED, "intervals")
MODELLED = ("uniform", "weibull", "gengamma")
SAMPLED = ("nuts", "laplace")
GROUPED = ("random effects", "random slopes")

FACTORS: dict[str, tuple[str, ...]] = {
    "family": ("mixture", "promotion", "promotion with latency", "no cure"),
    "link": ("logit", "probit", "cloglog"),
    "baseline": (*SMOOTH, *PARAMETRIC),
    "entry": ("none", *DELAYED),
    "entry_model": ("none", *MODELLED),
    "origin": ("default", "later"),
    "threshold": ("none", "given"),
    "times": ("exact", *COARSE),
    "covariates": ("fixed", "time-varying"),
    "causes": ("one", "competing"),
    "weights": ("none", "counts", "sampling"),
    "sites": ("none", *GROUPED),
    "term": ("linear", "offset", "smooth", "horseshoe"),
    "shape": ("none", "by group"),
    "background": ("none", "life table", "rate column"),
    "external": ("none", "counts"),
    "method": ("mle", "npmle", *SAMPLED),
}
"""Each factor's first level is the plain one."""
PLAIN: Design = {factor: levels[0] for factor, levels in FACTORS.items()}


class Exclusion(NamedTuple):
    """The designs in which each of these factors is at one of these levels."""

    levels: dict[str, tuple[str, ...]]
    named: str | None
    """What the refusal must mention; None if there is nothing to try."""

    def applies(self, design: Design) -> bool:
        return all(design.get(factor) in levels for factor, levels in self.levels.items())


def _excluded(named: str | None, **levels: str | tuple[str, ...]) -> Exclusion:
    return Exclusion({k: (v,) if isinstance(v, str) else v for k, v in levels.items()}, named)


_PROMOTION = ("promotion", "promotion with latency")
_BACKGROUNDS = ("life table", "rate column")
_NOT_WEIBULL = tuple(name for name in PARAMETRIC if name != "Weibull")

EXCLUSIONS = [
    _excluded(None, family=(*_PROMOTION, "no cure"), link=("probit", "cloglog")),
    # The NPMLE has its own baseline, and needs proportional hazards.
    _excluded(None, method="npmle", baseline=("Piecewise", *PARAMETRIC)),
    _excluded(None, entry="none", times="down, exact entry"),
    # A modelled entry time starts at 0.
    _excluded(None, entry="late", entry_model=MODELLED),
    _excluded("parametric", family=("no cure", "promotion with latency"), baseline=SMOOTH),
    _excluded("threshold", family="no cure", threshold="given"),
    _excluded("shape", shape="by group", baseline="Exponential"),
    _excluded("shape", shape="by group", method="npmle"),
    _excluded("external", external="counts", method="npmle"),
    _excluded("background_hazard", background=_BACKGROUNDS, method="npmle"),
    _excluded("background_hazard", background="rate column", times="intervals"),
    _excluded("fit()", sites=GROUPED, method=("mle", "npmle")),
    _excluded("fit()", term=("smooth", "horseshoe"), method=("mle", "npmle")),
    _excluded("external", sites=GROUPED, external="counts"),
    _excluded("external", weights="sampling", external="counts", method="mle"),
    _excluded("counts", weights="counts", covariates="time-varying"),
    _excluded("entry_model", entry_model=MODELLED, entry="none"),
    _excluded("threshold", entry_model=MODELLED, threshold="none"),
    _excluded("origin", entry_model=MODELLED, origin="later"),
    _excluded("entry_model", entry_model=MODELLED, covariates="time-varying"),
    _excluded("entry_model", entry_model=MODELLED, external="counts"),
    _excluded("entry_model", entry_model=MODELLED, background=_BACKGROUNDS),
    _excluded("entry_model", entry_model=MODELLED, shape="by group"),
    _excluded("entry_model", entry_model=MODELLED, family="promotion with latency"),
    _excluded("entry_model", entry_model=MODELLED, family="mixture", baseline=_NOT_WEIBULL),
    _excluded("entry_model", entry_model=MODELLED, family="promotion", method="npmle"),
    _excluded("entry_model", entry_model=MODELLED, times=COARSE, method="npmle"),
    _excluded("entry_model", causes="competing", entry_model=MODELLED),
    _excluded("background_hazard", causes="competing", background=_BACKGROUNDS),
    _excluded("external", causes="competing", external="counts"),
    _excluded("exact times", causes="competing", times="intervals"),
]


def is_allowed(design: Design, exclusions: list[Exclusion] = EXCLUSIONS) -> bool:
    return not any(exclusion.applies(design) for exclusion in exclusions)


def completions(
    chosen: Design, rng: np.random.Generator | None = None, exclusions: list[Exclusion] = EXCLUSIONS
) -> Iterator[Design]:
    """The allowed designs with these levels: the plainest first or, with ``rng``, in any order."""
    if not is_allowed(chosen, exclusions):
        return
    # The factors that exclusions tie together most are settled first, to find a dead end soon.
    order = ("entry_model", "method", "family", "baseline", "entry", *FACTORS)
    if (factor := next((name for name in order if name not in chosen), None)) is None:
        yield {name: chosen[name] for name in FACTORS}
        return
    levels = FACTORS[factor] if rng is None else rng.permutation(FACTORS[factor]).tolist()
    for level in levels:
        yield from completions(chosen | {factor: level}, rng, exclusions)


def cells_of(design: Design) -> set[Cell]:
    """Its pairs of levels and, with delayed entry and coarse times, each level beside those two."""
    found = {frozenset(pair) for pair in combinations(design.items(), 2)}
    if design["entry"] in DELAYED and design["times"] in COARSE:
        both = {("entry", design["entry"]), ("times", design["times"])}
        found |= {frozenset({*both, level}) for level in design.items()}
    return found


def wanted_cells() -> set[Cell]:
    """Every such pair and triple that some allowed design has."""
    levels = [(factor, level) for factor, own in FACTORS.items() for level in own]
    cells = {frozenset(pair) for pair in combinations(levels, 2) if pair[0][0] != pair[1][0]}
    for entry, times, third in product(DELAYED, COARSE, levels):
        if third[0] not in ("entry", "times"):
            cells.add(frozenset({("entry", entry), ("times", times), third}))
    return {cell for cell in cells if next(completions(dict(cell)), None) is not None}


def _cost(design: Design) -> float:
    """Sampling is slow, and shows less of a bias than a maximum on a large cohort does."""
    if design["method"] not in SAMPLED:
        return 1
    slower = {"baseline": ("Gamma", "GeneralisedGamma"), "causes": ("competing",)}
    return 4 * 2 ** sum(design[factor] in levels for factor, levels in slower.items())


def covering_designs(seed: int) -> list[Design]:
    """Designs that together have every wanted cell. Each is the best of a few random ones."""
    rng, left, designs = np.random.default_rng(seed), wanted_cells(), []

    def worth(design: Design) -> float:
        return len(cells_of(design) & left) / _cost(design)

    while left:
        cell = sorted(map(sorted, left))[rng.integers(len(left))]
        designs.append(max((next(completions(dict(cell), rng)) for _ in range(40)), key=worth))
        left -= cells_of(designs[-1])
    return designs


def refused_designs() -> list[tuple[Design, str]]:
    """The plainest design for each combination that is refused, and the words of its refusal."""
    found = []
    for exclusion in EXCLUSIONS:
        others = [other for other in EXCLUSIONS if other is not exclusion]
        for levels in product(*exclusion.levels.values()) if exclusion.named else ():
            chosen = dict(zip(exclusion.levels, levels, strict=True))
            if design := next(completions(chosen, exclusions=others), None):
                found.append((design, str(exclusion.named)))
    return found
