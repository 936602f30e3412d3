"""The definitions behind `bayescure.distributions`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.polynomial.laguerre import laggauss
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.graph.basic import Constant
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from scipy.interpolate import PPoly

from bayescure import _compat
from bayescure.bayes.symbolic import DefinedVariable, Definition
from bayescure.bayes.tensors import TENSORS
from bayescure.core.backend import Value
from bayescure.core.baselines.spline import SplineBasis
from bayescure.core.families import FAMILIES

_HALVINGS = 62
"""Of a range of 100 in log time, which then is below the last digit of a double."""
_FAR_TAIL, _TAIL_NODES = -20.0, 12
"""Below this log survival, 1 - CDF has lost most digits, so the density is integrated instead."""


def is_unnamed_law(variable: Any) -> bool:
    op = getattr(getattr(variable, "owner", None), "op", None)
    return isinstance(op, RandomVariable | SymbolicRandomVariable) and variable.name is None


def _bisect(log_survival: Any, level: Value) -> Value:
    """The time at which a falling curve reaches a level, between exp(-100) and exp(100)."""

    def halve(width: Value, centre: Value) -> Value:
        return centre + pt.where(log_survival(pt.exp(centre)) > level, width, -width)

    shape = (log_survival(pt.ones(())) + level).shape
    widths = pt.as_tensor(50 * 0.5 ** np.arange(_HALVINGS))
    path = pytensor.scan(halve, [widths], [pt.zeros(shape)], return_updates=False)
    return pt.where(log_survival(pt.exp(np.float64(100))) > level, np.inf, pt.exp(path[-1]))


class Borrowed(Definition):
    """One of PyMC's own positive distributions, taken apart into its graph and its arguments."""

    name = "Borrowed"

    def __init__(self, variable: Value) -> None:
        self.arguments: list[Value] = []
        self._cores: list[int] = []
        self._plan = self._take_apart(variable, 0)

    def _take_apart(self, variable: Value, inner: int) -> tuple:
        node = variable.owner
        slots: list[Any] = []
        for given in node.inputs:
            if isinstance(given.type, RandomType):
                slots.append(None)
            elif is_unnamed_law(given):
                slots.append(self._take_apart(given, inner + given.ndim - variable.ndim))
            elif not isinstance(given.type, pt.TensorType) or (
                isinstance(given, Constant) and not given.type.ndim
            ):
                slots.append(given)
            else:
                slots.append(len(self.arguments))
                self.arguments.append(given)
                # Only a plain argument broadcasts against the draws. A size or a weight does not.
                plain = not inner and _is_plain(node, given)
                self._cores.append(0 if plain else given.ndim)
        return node.op, node.outputs.index(variable), slots

    def _rebuilt(self, arguments: Sequence[Value], plan: tuple | None = None) -> Value:
        op, output, slots = plan or self._plan

        def filled(slot: Any) -> Value:
            if isinstance(slot, tuple):
                return self._rebuilt(arguments, slot)
            if isinstance(slot, int):
                return arguments[slot]
            return _compat.fresh_generator() if slot is None else slot

        return op.make_node(*map(filled, slots)).outputs[output]

    def core_dimensions(self, count: int) -> Sequence[int]:
        return self._cores

    def draw(self, uniform: Value, *arguments: Value) -> Value:
        return self.time_of(pt.log(uniform[0]), *arguments)

    def start(self, *arguments: Value) -> Value:
        return pm.distributions.distribution.support_point(self._rebuilt(arguments))

    def log_density(self, value: Value, *arguments: Value) -> Value:
        law = self._rebuilt(arguments)
        return pm.logp(law, _like(value, law), warn_rvs=False)

    def log_survival(self, value: Value, *arguments: Value) -> Value:
        law, inside = self._rebuilt(arguments), (value > 0) & (value < np.inf)
        start = self.start(*arguments)

        def at(chosen: Value) -> Value:
            return pm.logccdf(law, _like(pt.where(chosen, value, start), law), warn_rvs=False)

        # Where a law's tail underflows, its gradient is NaN, and would spoil every other row's.
        plain = TENSORS.constant(at(inside))
        # PyMC 5 forgets that it is constant, unless it passes through whole numbers.
        far = (pt.maximum(plain, -1e9) * 1e6).astype("int64") / np.float64(1e6)
        left = pt.where(plain > -600, at(inside & (plain > -600)), far)
        return pt.where(inside, left, pt.where(value > 0, -np.inf, 0.0))

    def precise_log_survival(self, value: Value, *arguments: Value) -> Value:
        """Most distributions give their tail as 1 less the rest, which loses its digits."""
        start = self.start(*arguments)
        far = (self.log_survival(value, *arguments) < _FAR_TAIL) & (value < np.inf)
        # The branch that is not taken must still be finite, or its gradient spoils every row's.
        tail = self._log_tail(pt.where(far, value, start), self._rebuilt(arguments))
        return pt.where(far, tail, self.log_survival(pt.where(far, start, value), *arguments))

    def _log_tail(self, value: Value, law: Value) -> Value:
        """The log of the density's integral from ``value`` on, where it falls about exponentially
        in log time: Gauss-Laguerre quadrature, on the scale of its fall at ``value``."""

        def log_mass(log_time: Value) -> Value:
            density = pm.logp(law, _like(pt.exp(log_time), law), warn_rvs=False)
            return pt.maximum(density + log_time, np.float64(-1e300))

        first = pt.log(_like(value, law))
        fall = TENSORS.constant(log_mass(first) - log_mass(first + 1e-6)) / 1e-6
        fall = pt.maximum(fall, 1.0)
        nodes, weights = (
            pt.shape_padright(pt.as_tensor(each), fall.ndim) for each in laggauss(_TAIL_NODES)
        )
        terms = log_mass(first + nodes / fall) + nodes + pt.log(weights)
        # PyTensor 2's logsumexp underflows unless the graph is rewritten.
        largest = TENSORS.constant(terms.max(axis=0))
        return largest + pt.logsumexp(terms - largest, axis=0) - pt.log(fall)

    def time_of(self, log_survival: Value, *arguments: Value) -> Value:
        law = self._rebuilt(arguments)
        try:
            return pm.icdf(law, _like(-pt.expm1(log_survival), law), warn_rvs=False)
        except NotImplementedError:
            return _bisect(lambda time: self.log_survival(time, *arguments), log_survival)


def _like(value: Value, law: Value) -> Value:
    return pt.atleast_Nd(pt.as_tensor(value, dtype="float64"), n=law.ndim)


def _is_plain(node: Any, given: Value) -> bool:
    try:
        cores = zip(node.op.dist_params(node), node.op.ndims_params, strict=True)
        return any(given is argument and core == 0 for argument, core in cores)
    except (TypeError, ValueError):  # It has no signature, like pm.Truncated.
        return False


def definition_of(variable: Value) -> tuple[Definition, list[Value]]:
    if isinstance(variable.owner.op, DefinedVariable):
        return variable.owner.op.definition, variable.owner.inputs[2:]
    borrowed = Borrowed(variable)
    return borrowed, borrowed.arguments


class _Around(Definition):
    """Its first ``own`` arguments are its own; the rest are the inner definition's."""

    own = 1

    def __init__(self, inner: Definition) -> None:
        self.inner = inner

    def core_dimensions(self, count: int) -> Sequence[int]:
        return [0] * self.own + [*self.inner.core_dimensions(count - self.own)]


class _Cure(_Around):
    """A family of `core.families`, over the cumulative hazard H that a latency law gives it."""

    family: Any

    def _log_odds(self, amount: Value) -> Value:
        return 0.0

    def _cumulative(self, amount: Value, log_latency: Value) -> Value:
        raise NotImplementedError

    def _log_rate(self, amount: Value, log_density: Value) -> Value:
        """log(-dS/dt), for the latency's density, less the family's `log_susceptible`."""
        raise NotImplementedError

    def _latency_at(self, amount: Value, log_survival: Value) -> Value:
        """The latency's survival when everyone's is this; 0 or less on the plateau."""
        raise NotImplementedError

    def _checked(self, value: Value, amount: Value) -> Value:
        raise NotImplementedError

    def _log_surviving(self, amount: Value, log_latency: Value) -> Value:
        odds, cumulative = self._log_odds(amount), self._cumulative(amount, log_latency)
        surviving = self.family.log_surviving
        return surviving(TENSORS, odds, cumulative) - surviving(TENSORS, odds, pt.zeros(()))

    def _log_latency(self, value: Value, arguments: Sequence[Value]) -> Value:
        # No branch may see an infinity, or the gradient is lost.
        return pt.maximum(self.inner.log_survival(value, *arguments), -1e4)

    def draw(self, uniform: Value, *arguments: Value) -> Value:
        return self.time_of(pt.log(uniform[0]), *arguments)

    def start(self, *arguments: Value) -> Value:
        return self.inner.start(*arguments[1:])

    def log_survival(self, value: Value, *arguments: Value) -> Value:
        found = self._log_surviving(arguments[0], self._log_latency(value, arguments[1:]))
        return self._checked(pt.where(value < np.inf, found, -np.inf), arguments[0])

    def log_cdf(self, value: Value, *arguments: Value) -> Value:
        found = self._log_surviving(arguments[0], self._log_latency(value, arguments[1:]))
        risen = found < 0
        found = pt.where(risen, pt.log1mexp(pt.where(risen, found, -1.0)), -np.inf)
        return self._checked(pt.where(value < np.inf, found, 0.0), arguments[0])

    def log_density(self, value: Value, *arguments: Value) -> Value:
        amount, rest, finite = arguments[0], arguments[1:], value < np.inf
        latency = self.inner.log_density(pt.where(finite, value, self.start(*arguments)), *rest)
        log_latency = self._log_latency(value, rest)
        density = self._log_rate(amount, log_latency) + latency
        return self._checked(
            pt.where(finite, density, self._log_surviving(amount, log_latency)), amount
        )

    def time_of(self, log_survival: Value, *arguments: Value) -> Value:
        left = pt.minimum(self._latency_at(arguments[0], log_survival), 1.0)
        time = self.inner.time_of(pt.log(pt.where(left > 0, left, 0.5)), *arguments[1:])
        return pt.where(left > 0, time, np.inf)


class MixtureDefinition(_Cure):
    name, family = "CureMixture", FAMILIES["mixture"]

    def _log_odds(self, amount: Value) -> Value:
        return pt.log(pt.maximum(amount, 1e-300)) - pt.log(pt.maximum(1 - amount, 1e-300))

    def _cumulative(self, amount: Value, log_latency: Value) -> Value:
        return -log_latency

    def _log_rate(self, amount: Value, log_latency: Value) -> Value:
        return pt.log(amount)

    def _latency_at(self, amount: Value, log_survival: Value) -> Value:
        return 1 + pt.expm1(log_survival) / amount

    def _checked(self, value: Value, amount: Value) -> Value:
        return check_parameters(value, amount >= 0, amount <= 1, msg="0 <= p <= 1")


class PromotionDefinition(_Cure):
    name, family = "PromotionTime", FAMILIES["promotion"]

    def _cumulative(self, amount: Value, log_latency: Value) -> Value:
        return -amount * pt.expm1(log_latency)

    def _log_rate(self, amount: Value, log_latency: Value) -> Value:
        return pt.log(amount) + self._log_surviving(amount, log_latency)

    def _latency_at(self, amount: Value, log_survival: Value) -> Value:
        return 1 + log_survival / amount

    def _checked(self, value: Value, amount: Value) -> Value:
        return check_parameters(value, amount >= 0, msg="theta >= 0")


class FollowedDefinition(_Around):
    """Its own arguments are the entry, the censoring time and the time last seen."""

    name, own = "Followed", 3

    def _since(self, value: Value, entry: Value, rest: Sequence[Value]) -> Value:
        # The cured are event-free at infinity: an infinite value is their plateau.
        later = self.inner.precise_log_survival(pt.clip(value, entry, np.float64(1e100)), *rest)
        return later - self.inner.precise_log_survival(entry, *rest)

    def draw(self, uniform: Value, *arguments: Value) -> Value:
        return self.time_of(pt.log(uniform[0]), *arguments)

    def start(self, *arguments: Value) -> Value:
        entry, end, _, *rest = arguments
        return pt.minimum(entry + self.inner.start(*rest), end)

    def log_density(self, value: Value, *arguments: Value) -> Value:
        entry, end, seen, *rest = arguments
        censored, window = pt.eq(value, end), (pt.abs(seen) < np.inf) & (value < end)
        since, exact = self._since(value, entry, rest), ~(censored | window) & (value > entry)
        density = self.inner.log_density(pt.where(exact, value, self.inner.start(*rest)), *rest)
        before = self._since(pt.where(window, seen, entry), entry, rest)
        holds = window & (since < before)
        across = pt.where(holds, before + pt.log1mexp(pt.where(holds, since - before, -1)), -np.inf)
        event = pt.where(window, across, density - self.inner.precise_log_survival(entry, *rest))
        possible = (value > entry) & (value <= end)
        return pt.where(censored & (value >= entry), since, pt.where(possible, event, -np.inf))

    def log_survival(self, value: Value, *arguments: Value) -> Value:
        entry, end, _, *rest = arguments
        return pt.where(value < end, self._since(value, entry, rest), -np.inf)

    def time_of(self, log_survival: Value, *arguments: Value) -> Value:
        entry, end, _, *rest = arguments
        level = log_survival + self.inner.log_survival(entry, *rest)
        return pt.clip(self.inner.time_of(level, *rest), entry, end)


class SplineDefinition(Definition):
    """Its arguments are the coefficients and the hazard ratio. The last rate is carried on."""

    name = "SplineHazard"

    def __init__(self, basis: SplineBasis) -> None:
        self.size, self.end = len(basis.flat), basis.end
        self.edges = np.concatenate([[basis.start], basis.knots, [basis.end]])
        # Each term's rate as a polynomial on each piece, through values of the model's own basis.
        order, widths = basis.degree + 1, np.diff(self.edges)
        shares = (np.arange(order) + 0.5) / order
        rates = basis.instant((self.edges[:-1] + np.outer(shares, widths)).ravel())[: self.size]
        fitted = np.linalg.solve(np.vander(shares), rates.T.reshape(order, -1))
        pieces = fitted.reshape(order, len(widths), -1)
        pieces = pieces / (widths ** np.arange(order)[::-1, None])[..., None]
        beyond = np.zeros((order, 1, self.size))
        beyond[-1] = basis.instant(np.array([basis.end]))[: self.size].T
        hazard = PPoly(np.hstack([pieces, beyond]), np.append(self.edges, 2 * basis.end))
        self.tables = hazard.c, hazard.antiderivative().c

    def core_dimensions(self, count: int) -> Sequence[int]:
        return [1, 0]

    def _at(self, table: np.ndarray, time: Value, coefficients: Value, ratio: Value) -> Value:
        time = pt.clip(time, self.edges[0], np.float64(1e60))
        piece = (time[..., None] > self.edges[1:]).sum(axis=-1)
        offset, total = (time - pt.as_tensor(self.edges)[piece])[..., None], 0.0
        for power in table:
            total = total * offset + pt.as_tensor(power)[piece]
        value = ratio * (total * coefficients).sum(axis=-1)
        valid = pt.all(coefficients >= 0), pt.all(ratio > 0)
        return check_parameters(value, *valid, msg="coefficients >= 0, ratio > 0")

    def draw(self, uniform: Value, *arguments: Value) -> Value:
        return self.time_of(pt.log(uniform[0]), *arguments)

    def start(self, *arguments: Value) -> Value:
        return pt.as_tensor((self.edges[0] + self.end) / 2) + 0 * arguments[1]

    def log_survival(self, value: Value, *arguments: Value) -> Value:
        return pt.where(value < np.inf, -self._at(self.tables[1], value, *arguments), -np.inf)

    def log_density(self, value: Value, *arguments: Value) -> Value:
        rate = self._at(self.tables[0], value, *arguments)
        found = pt.log(rate) + self.log_survival(value, *arguments)
        return pt.where(value >= self.edges[0], found, -np.inf)

    def time_of(self, log_survival: Value, *arguments: Value) -> Value:
        return _bisect(lambda time: self.log_survival(time, *arguments), log_survival)
