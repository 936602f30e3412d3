"""The words that arguments take, as types. `typing.get_args` gives each one's choices."""

from typing import Literal, TypeAlias

Algorithm: TypeAlias = Literal["newton", "em", "ghost"]
Averaging: TypeAlias = Literal["stacking", "pseudo-bma"]
BackendName: TypeAlias = Literal["auto", "kernel", "pymc"]
EntryModel: TypeAlias = Literal["uniform", "weibull", "gengamma"]
EstimandName: TypeAlias = Literal[
    "risk", "rmst", "time_lost", "hazard", "mean_survival", "life_years_lost", "time_to_cure"
]
IntervalKind: TypeAlias = Literal["eti", "hdi"]
Link: TypeAlias = Literal["logit", "probit", "cloglog"]
Maximiser: TypeAlias = Literal["npmle", "mle"]
Measure: TypeAlias = Literal["net", "all-cause"]
Missing: TypeAlias = Literal["raise", "drop"]
Rounding: TypeAlias = Literal["up", "down", "nearest"]
Sampler: TypeAlias = Literal["nuts", "laplace"]
TimeUnit: TypeAlias = Literal["days", "weeks", "months", "years"]
Variance: TypeAlias = Literal[
    "auto", "information", "sandwich", "louis", "profile", "efficient_score", "outer_product",
    "bootstrap",
]  # fmt: skip
WeightType: TypeAlias = Literal["counts", "sampling"]
