"""How a message spells the code that it advises: as Python, or as a plan would have it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_FOR_A_PLAN: ContextVar[bool] = ContextVar("for_a_plan", default=False)
_FLAGS = {"fit": "--method nuts", "npmle": "--method npmle", "mle": "--method mle"}


@contextmanager
def for_a_plan() -> Iterator[None]:
    """The messages made meanwhile advise a plan's keys and the command line's flags."""
    token = _FOR_A_PLAN.set(True)
    try:
        yield
    finally:
        _FOR_A_PLAN.reset(token)


def spelt(python: str, plan: str) -> str:
    """For advice that the functions below do not cover."""
    return plan if _FOR_A_PLAN.get() else python


def _in_python(value: Any) -> str:
    if value is ...:
        return "..."
    # Ten digits keep a time that is typed back in on the end of its unit.
    return f"{value:.10g}" if isinstance(value, float) else repr(value)


def _in_toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else _in_python(value)


def _under(table: str) -> str:
    return f" under [{table}]" if table else ""


def key(name: str, table: str = "") -> str:
    """An argument's name. ``table`` is the plan's table that holds it, if it is not at the top."""
    return spelt(f"{name}=", f"{name}{_under(table)}")


def setting(name: str, value: Any, table: str = "") -> str:
    """An argument with its value. TOML has no None: there the key is left out."""
    plan = f"no {name}" if value is None else f"{name} = {_in_toml(value)}"
    return spelt(f"{name}={_in_python(value)}", plan + _under(table))


def outcome(**settings: Any) -> str:
    """Arguments to add to the outcome."""
    python = ", ".join(f"{name}={_in_python(value)}" for name, value in settings.items())
    plan = " and ".join(f"{name} = {_in_toml(value)}" for name, value in settings.items())
    return spelt(f"Outcome(..., {python})", plan + _under("outcome"))


def method(name: str) -> str:
    return spelt(f"{name}()", _FLAGS[name])


def baseline(name: str, *, keyword: bool = False) -> str:
    """A baseline with its defaults, by its class's name."""
    python = f"baseline={name}()" if keyword else f"{name}()"
    return spelt(python, f'baseline = "{name.lower()}"')


def promotion_time() -> str:
    return spelt("PromotionTimeCure", 'model = "promotion"')


def python_only(code: str) -> str:
    """What a plan cannot ask for."""
    return spelt(code, f"{code} in Python")
