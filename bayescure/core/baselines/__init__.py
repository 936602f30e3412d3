"""The baselines, one file a kind. Internal."""

from bayescure.core.baselines.base import Baseline, Basis
from bayescure.core.baselines.spline import Piecewise, Spline, SplineBasis
from bayescure.core.baselines.steps import PooledStepBasis, StepBasis, Steps
from bayescure.core.baselines.weibull import Weibull, WeibullBasis

BASELINES: dict[str, type[Baseline]] = {
    kind.__name__.lower(): kind for kind in (Spline, Piecewise, Steps, Weibull)
}
"""By the name that plans and saved fits give them."""
BASES: dict[str, type[Basis]] = {
    basis.kind: basis for basis in (SplineBasis, StepBasis, PooledStepBasis, WeibullBasis)
}
