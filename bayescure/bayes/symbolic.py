"""What it takes to be a PyMC distribution, for any `Definition` of a draw and its probabilities."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import _change_dist_size, rv_size_is_none
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob
from pytensor.tensor.random.utils import normalize_size_param

from bayescure import _compat
from bayescure.core.backend import Value


class Definition(ABC):
    """Every method takes the distribution's tensor arguments last."""

    name: str
    uniforms = 1
    """How many uniform numbers one draw needs."""

    def core_dimensions(self, count: int) -> Sequence[int]:
        """For each argument, how many of its last axes describe a single draw."""
        return [0] * count

    @abstractmethod
    def draw(self, uniform: Value, *arguments: Value) -> Value:
        """``uniform`` has a first axis of `uniforms`, and then the shape of the result."""

    @abstractmethod
    def log_density(self, value: Value, *arguments: Value) -> Value: ...

    @abstractmethod
    def start(self, *arguments: Value) -> Value:
        """A value of positive density."""

    def log_survival(self, value: Value, *arguments: Value) -> Value:
        raise NotImplementedError(f"{self.name} has no CDF.")

    def log_cdf(self, value: Value, *arguments: Value) -> Value:
        return pt.log1mexp(self.log_survival(value, *arguments))

    def precise_log_survival(self, value: Value, *arguments: Value) -> Value:
        """For conditioning on a time far in the tail, if `log_survival` underflows there."""
        return self.log_survival(value, *arguments)

    def time_of(self, log_survival: Value, *arguments: Value) -> Value:
        """The inverse of `log_survival`; infinite below its plateau."""
        raise NotImplementedError(f"{self.name} has no quantiles.")


class DefinedVariable(SymbolicRandomVariable):
    """Its inputs are the generator, the size and the definition's arguments."""

    default_output = 1

    def __init__(self, *args: Any, definition: Definition, **options: Any) -> None:
        self.definition = definition
        self._print_name = definition.name, rf"\operatorname{{{definition.name}}}"
        super().__init__(*args, **options)

    def rebuild_rv(self, *arguments: Value, size: Any = None, rng: Any = None) -> Value:
        return random_variable(self.definition, arguments, size, rng)

    def update(self, node: Any) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}


def random_variable(
    definition: Definition, arguments: Sequence[Any], size: Any = None, rng: Any = None
) -> Value:
    """The random variable. Without a size, it has the shape that its arguments broadcast to."""
    arguments = [pt.as_tensor(argument) for argument in arguments]
    cores, size = definition.core_dimensions(len(arguments)), normalize_size_param(size)
    rng = _compat.fresh_generator() if rng is None else rng
    inner_rng, inner = rng.type(), [argument.type() for argument in arguments]
    inner_size = size.type()
    if rv_size_is_none(size):
        batch = [a[(..., *[0] * core)] for a, core in zip(inner, cores, strict=True)]
        shape = tuple(pt.broadcast_arrays(pt.zeros(()), *batch)[0].shape)
    else:
        shape = tuple(inner_size[i] for i in range(size.type.shape[0]))
    following, uniform = _compat.uniform((definition.uniforms, *shape), inner_rng)
    draw = pt.broadcast_to(definition.draw(uniform, *inner), shape).astype("float64")
    if not rv_size_is_none(size):  # An observed variable must have its data's static shape.
        draw = pt.specify_shape(draw, pt.zeros(size).type.shape) if shape else draw
    axes = (",".join(f"a{i}_{k}" for k in range(core)) for i, core in enumerate(cores))
    signature = f"[rng],[size],{','.join(f'({each})' for each in axes)}->[rng],()"
    inputs = [inner_rng, inner_size, *inner]
    op = DefinedVariable(
        inputs, [following, draw], definition=definition, extended_signature=signature
    )
    return op(rng, size, *arguments)


def _sized(value: Value, size: Value) -> Value:
    return value if rv_size_is_none(size) else pt.broadcast_arrays(value, pt.zeros(size))[0]


@_logprob.register(DefinedVariable)
def _log_density(
    op: DefinedVariable, values: Any, rng: Any, size: Any, *arguments: Any, **_: Any
) -> Value:
    return _sized(op.definition.log_density(values[0], *arguments), size)


@_logcdf.register(DefinedVariable)
def _log_cdf(
    op: DefinedVariable, value: Any, rng: Any, size: Any, *arguments: Any, **_: Any
) -> Value:
    return _sized(op.definition.log_cdf(value, *arguments), size)


@_logccdf.register(DefinedVariable)
def _log_survival(
    op: DefinedVariable, value: Any, rng: Any, size: Any, *arguments: Any, **_: Any
) -> Value:
    return _sized(op.definition.log_survival(value, *arguments), size)


@_icdf.register(DefinedVariable)
def _quantile(
    op: DefinedVariable, value: Any, rng: Any, size: Any, *arguments: Any, **_: Any
) -> Value:
    return _sized(op.definition.time_of(pt.log1p(-value), *arguments), size)


@_support_point.register(DefinedVariable)
def _start(op: DefinedVariable, rv: Any, rng: Any, size: Any, *arguments: Any) -> Value:
    return _sized(op.definition.start(*arguments), size)


@_change_dist_size.register(DefinedVariable)
def _resized(op: DefinedVariable, rv: Any, new_size: Any, expand: bool) -> Value:
    return random_variable(
        op.definition, rv.owner.inputs[2:], (*new_size, *(rv.shape if expand else ()))
    )
