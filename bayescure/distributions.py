"""Cure distributions for your own PyMC models.

Each is used as PyMC's are: with a name inside a model, or as ``.dist(...)`` inside another
distribution, `pm.Censored` and `pm.Truncated` among them. Importing this module imports PyMC.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescure import _compat

_compat.pymc()

import pytensor.tensor as pt  # noqa: E402
from pymc.distributions.distribution import Distribution  # noqa: E402
from pymc.distributions.shape_utils import convert_shape, convert_size  # noqa: E402

from bayescure.bayes import event_laws  # noqa: E402
from bayescure.bayes.symbolic import Definition, random_variable  # noqa: E402
from bayescure.core.baselines.spline import Spline, SplineBasis  # noqa: E402
from bayescure.errors import ModelError  # noqa: E402

__all__ = ["Followed", "Mixture", "PromotionTime", "SplineHazard"]


def _variable(definition: Definition, arguments: Sequence[Any], shape: Any, size: Any) -> Any:
    if shape is not None and size is not None:
        raise ModelError("Give shape or size, not both.")
    return random_variable(
        definition, arguments, convert_size(size) if shape is None else convert_shape(shape)
    )


def _around(kind: Any, own: Sequence[Any], inner: Any, argument: str, shape: Any, size: Any) -> Any:
    if not event_laws.is_unnamed_law(inner) or inner.owner.op.ndim_supp or inner.dtype != "float64":
        raise ModelError(
            f"{argument} must be a continuous distribution of one time, made with .dist(), such "
            "as pm.LogNormal.dist(mu, sigma)."
        )
    definition, arguments = event_laws.definition_of(inner)
    # The first argument carries the inner law's shape, whatever that comes from.
    first, *others = (pt.as_tensor(np.asarray(v) if hasattr(v, "to_numpy") else v) for v in own)
    first = first.astype("float64")
    if inner.ndim:
        first = first + pt.zeros(
            _compat.pymc().pytensorf.constant_fold(tuple(inner.shape), raise_not_constant=False)
        )
    others = [other.astype("float64") for other in others]
    return _variable(kind(definition), [first, *others, *arguments], shape, size)


class Mixture(Distribution):
    """The event time of the mixture cure model: from ``latency`` with probability ``p``, and
    otherwise infinite. Its survival is 1 - p + p S(t).

    ``latency`` is any positive distribution with a ``logcdf``, made with ``.dist()``.
    """

    @classmethod
    def dist(cls, p: Any, latency: Any, *, shape: Any = None, size: Any = None) -> Any:  # type: ignore[override]
        return _around(event_laws.MixtureDefinition, [p], latency, "latency", shape, size)


class PromotionTime(Distribution):
    """The event time of the promotion-time model, whose survival is exp(-theta F(t)).

    F is the CDF of ``latency``. The time is infinite with probability exp(-theta).
    """

    @classmethod
    def dist(cls, theta: Any, latency: Any, *, shape: Any = None, size: Any = None) -> Any:  # type: ignore[override]
        return _around(event_laws.PromotionDefinition, [theta], latency, "latency", shape, size)


class SplineHazard(Distribution):
    """A time whose hazard is ``ratio`` times a positive combination of M-splines.

    Parameters
    ----------
    coefficients
        ``len(knots) + degree + 1`` of them, along the last axis. Each spline integrates to 1, so
        they sum to the cumulative hazard at ``end``. After that the hazard stays as it is there.
    knots, end, start
        The interior knots, and the ends of the splines, as numbers. Before ``start`` there is no
        hazard.
    degree
        From 0, which is piecewise constant, to 3.
    ratio
        The hazard ratio.
    """

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        coefficients: Any,
        knots: Sequence[float],
        end: float,
        *,
        start: float = 0.0,
        degree: int = 2,
        ratio: Any = 1.0,
        shape: Any = None,
        size: Any = None,
    ) -> Any:
        inner = np.array(Spline(knots=knots, degree=degree).knots)
        edges = np.array([start, *inner, end], dtype=float)
        if not (edges[0] >= 0 and (np.diff(edges) > 0).all() and np.isfinite(end)):
            raise ModelError("SplineHazard needs 0 <= start < knots < end, in increasing order.")
        definition = event_laws.SplineDefinition(
            SplineBasis(edges[0], edges[-1], True, inner, degree)
        )
        coefficients = pt.as_tensor(coefficients).astype("float64")
        if not coefficients.ndim or coefficients.type.shape[-1] not in (None, definition.size):
            raise ModelError(f"These knots and this degree need {definition.size} coefficients.")
        return _variable(
            definition, [coefficients, pt.as_tensor(ratio).astype("float64")], shape, size
        )


class Followed(Distribution):
    """The exit time of someone who entered at ``entry``, event-free, and whose event time has the
    law ``dist``.

    Parameters
    ----------
    dist
        A distribution made with ``.dist()``: one of these, or any positive one with a ``logcdf``.
    entry
        The time of entry.
    censored_at
        The end of follow-up. A value equal to it is censored, and an earlier one is an event. If
        it is not known for those who had the event, infinity gives the same likelihood.
    last_seen
        Where it is finite, an event is known only to lie in (``last_seen``, value]. Draws are
        exact times.
    """

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        dist: Any,
        entry: Any = 0.0,
        censored_at: Any = np.inf,
        last_seen: Any = np.nan,
        *,
        shape: Any = None,
        size: Any = None,
    ) -> Any:
        own = [entry, censored_at, last_seen]
        return _around(event_laws.FollowedDefinition, own, dist, "dist", shape, size)
