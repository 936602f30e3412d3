"""Showing the Python code in a message as a plan, or the command line, would have it."""

from __future__ import annotations

import ast
import inspect
import json
import re
from typing import Any

from bayescure.core.baselines import BASELINES
from bayescure.data.life_table import LifeTable
from bayescure.data.outcome import Outcome
from bayescure.models import MixtureCure, PromotionTimeCure
from bayescure.results.kinds.competing import CompetingFit

_METHODS = {"fit": "nuts", "npmle": "npmle", "mle": "mle", "map": "map"}
_MODELS = {"MixtureCure": "mixture", "PromotionTimeCure": "promotion"}
_BASELINES = {kind.__name__: name for name, kind in BASELINES.items()}
_TABLES = {"Outcome": "outcome", "LifeTable": "background_hazard", "split_at": "split"}
_NAMES = {"CompetingRisks": "a [causes] table", "PromotionTimeCure": 'model = "promotion"'}
_ONLY_IN_PYTHON = {name for name in dir(CompetingFit) if not name.startswith("_")}
_TAKERS: dict[str, Any] = {
    "npmle": MixtureCure.npmle,
    "fit": MixtureCure.fit,
    "background_hazard": LifeTable,
    "outcome": Outcome,
}
_HOMES = {
    **{key: table for table, f in _TAKERS.items() for key in inspect.signature(f).parameters},
    **{
        key: "" for f in (MixtureCure, PromotionTimeCure) for key in inspect.signature(f).parameters
    },
}
"""The plan's table for each keyword; "" is the top."""

_ARGUMENTS = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
_CALL = rf"[A-Za-z_][\w.]*{_ARGUMENTS}(?:\.\w+{_ARGUMENTS})*"
_VALUE = (
    rf"{_CALL}|'[^']*'|\"[^\"]*\"|\[[^\]]*\]|\.\.\.|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|None|True|False"
)
_CODE = re.compile(
    r"(?<!\w)'[^']*'(?!\w)"  # A quoted name or cell, which is the user's own and stays.
    rf"|(?<![\w-])(?P<key>\w+)=(?P<value>{_VALUE})?|(?<![\w.])(?P<call>{_CALL})|\b(?P<name>\w+)\b"
)


def _value(node: ast.expr) -> str:
    if isinstance(node, ast.Call):
        raise ValueError("A plan has no calls.")
    value = ast.literal_eval(node)
    return "..." if value is ... else "false" if value is None else json.dumps(value)


def _setting(key: str, node: ast.expr) -> str:
    if isinstance(node, ast.Constant) and node.value is None and key != "incidence":
        return f"no {key}"
    return _call(node) if isinstance(node, ast.Call) else f"{key} = {_value(node)}"


def _under(settings: list[str], table: str) -> str:
    return " and ".join(settings) + (f" under [{table}]" if table else "")


def _call(node: ast.Call) -> str:
    """Raises ValueError for one that is not part of a plan."""
    settings = {str(each.arg): _setting(str(each.arg), each.value) for each in node.keywords}
    if isinstance(node.func, ast.Attribute) and isinstance(node.func.value, ast.Call):
        last = ast.Call(ast.Name(node.func.attr), node.args, node.keywords)
        return f"{_call(node.func.value)}, with {_call(last)}"
    name = ast.unparse(node.func).rpartition(".")[2]
    if name in _METHODS:
        chosen = {each.arg: each.value for each in node.keywords}.get("method")
        settings.pop("method", None)
        method = f"--method {ast.literal_eval(chosen) if chosen else _METHODS[name]}"
        return f"{method} and {_under([*settings.values()], name)}" if settings else method
    if name in _BASELINES:
        first = next(iter(inspect.signature(BASELINES[_BASELINES[name]]).parameters), "")
        options = [*(_setting(first, each) for each in node.args), *settings.values()]
        kind = f'"{_BASELINES[name]}"'
        return (
            f"baseline = {{ type = {', '.join([kind, *options])} }}"
            if options
            else f"baseline = {kind}"
        )
    if name in _MODELS:
        return _under([f'model = "{_MODELS[name]}"', *settings.values()], "")
    if name in _TABLES and settings:
        return _under([*settings.values()], _TABLES[name])
    if name == "with_priors" and len(node.args) == 1:
        return _setting("priors", node.args[0])
    raise ValueError(name)


def _translated(found: re.Match[str]) -> str:
    key, code = found["key"], found["value"] or found["call"]
    if found["name"]:
        return _NAMES.get(found["name"], found[0])
    if key and key not in _HOMES:
        return found[0]
    if code is None:
        return _under([key], _HOMES[key]) if key else found[0]
    try:
        node = ast.parse(code, mode="eval").body
        if key:
            return _under([_setting(key, node)], "" if isinstance(node, ast.Call) else _HOMES[key])
        return _call(node) if isinstance(node, ast.Call) else found[0]
    except (SyntaxError, ValueError):
        is_method = code.partition("(")[0].rpartition(".")[2] in _ONLY_IN_PYTHON
        return f"{found[0]} in Python" if is_method else found[0]


def in_plan_syntax(message: str) -> str:
    """Only the package's own classes, methods and keywords change; a formula's terms do not."""
    return _CODE.sub(_translated, message)
