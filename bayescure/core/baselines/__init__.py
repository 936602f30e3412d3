"""The baselines, one file a kind. Internal."""

from bayescure.core.baselines import laws
from bayescure.core.baselines.base import Baseline, Basis
from bayescure.core.baselines.parametric import LawBasis, Parametric
from bayescure.core.baselines.spline import Piecewise, Spline, SplineBasis
from bayescure.core.baselines.steps import PooledStepBasis, StepBasis, Steps
from bayescure.core.baselines.weibull import Weibull, WeibullBasis

PARAMETRIC: tuple[type[Parametric], ...] = (
    laws.Exponential,
    Weibull,
    laws.Gompertz,
    laws.LogNormal,
    laws.LogLogistic,
    laws.Gamma,
    laws.GeneralisedGamma,
)
_KINDS: tuple[type[Baseline], ...] = (Spline, Piecewise, Steps, *PARAMETRIC)
BASELINES: dict[str, type[Baseline]] = {kind.__name__.lower(): kind for kind in _KINDS}
"""By the name that plans and saved fits give them."""
BASES: dict[str, type[Basis]] = {
    basis.kind: basis for basis in (SplineBasis, StepBasis, PooledStepBasis, WeibullBasis, LawBasis)
}
