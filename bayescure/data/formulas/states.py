"""What transforms have learnt, to and from JSON, and as earlier saved fits name it."""

from __future__ import annotations

import ast
import copy
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from bayescure.data.formulas.expression import Expression
from bayescure.data.formulas.spelling import column_name, column_nodes


def to_json(value: Any) -> Any:
    """Transform state as JSON values, marking its arrays and its number-keyed dicts."""
    if isinstance(value, dict):
        if all(isinstance(key, str) for key in value):
            return {key: to_json(item) for key, item in value.items()}
        return {"$pairs": [[key, to_json(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"$array": value.tolist()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_json(value: Any) -> Any:
    if not isinstance(value, dict):
        return copy.copy(value)
    if "$array" in value:
        return np.array(value["$array"])
    pairs = value.get("$pairs", value.items())
    return {key: from_json(item) for key, item in pairs}


def under_own_text(
    saved: dict[str, Any], expressions: Iterable[Expression], covariates: Collection[str]
) -> dict[str, Any]:
    """The saved state of each call that has any, under the call's text.

    Earlier fits hold formulaic's keys, in which a backticked name became an identifier. If that
    was taken it got a random ending, and the call is left out here, to be learnt again. Calls whose
    keys coincided were fitted with one state, so they keep it.
    """
    found = {}
    for expression in expressions:
        renamed, taken = copy.deepcopy(expression.tree), set(covariates)
        for node in column_nodes(renamed):
            name = column_name(node.id)
            plain = re.sub(r"^(?=\d)|\W", "_", name)
            if name.isidentifier():
                node.id = name
            elif plain not in taken:
                node.id = plain
                taken.add(plain)
        for own, earlier in zip(ast.walk(expression.tree), ast.walk(renamed), strict=True):
            if isinstance(own, ast.Call | ast.BinOp):
                keys = [ast.unparse(own), ast.unparse(earlier)]
                for key in (key for key in reversed(keys) if key in saved):
                    found[keys[0]] = saved[key]
    return found
