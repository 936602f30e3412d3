"""Rewording a transform that was written for R, so that a refusal can show what to write."""

from __future__ import annotations

import ast
import copy

_RENAMED = {"factor": "C", "as.factor": "C", "ns": "cr", "pmin": "minimum", "pmax": "maximum"}
_TRUTH = {"TRUE": True, "T": True, "FALSE": False, "F": False}
_MODULES = ("np.", "contr.")


def reworded(tree: ast.expr) -> str:
    """The transform in this package's terms; the same text if it holds nothing of R's."""
    return ast.unparse(_Rewording().visit(copy.deepcopy(tree)))


class _Rewording(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.expr:
        dotted = "." in node.id and not node.id.startswith(("`", *_MODULES))
        return ast.Name(f"`{node.id}`") if dotted else node

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        if isinstance(node.value, ast.Name) and node.value.id in _TRUTH and node.arg != "data":
            return ast.keyword(node.arg, ast.Constant(_TRUTH[node.value.id]))
        return ast.keyword(node.arg, self.visit(node.value))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = ast.unparse(node.func)
        arguments = [self.visit(argument) for argument in node.args]
        named = [self.visit(keyword) for keyword in node.keywords]
        if name == "c" and not named:
            return ast.List(arguments)
        if name == "relevel" and len(arguments) + len(named) == 2 and arguments:
            data, level = *arguments, *(keyword.value for keyword in named)
            if isinstance(data, ast.Call) and ast.unparse(data.func) == "C" and data.args:
                data = data.args[0]
            return ast.Call(ast.Name("C"), [data, ast.Call(ast.Name("Treatment"), [level], [])], [])
        if name in ("ns", "bs"):
            named = [each for keyword in named for each in _bounds(keyword)]
        if name == "ns":
            named = [*(ast.keyword("df", size) for size in arguments[1:2]), *named]
            named.append(ast.keyword("constraints", ast.Constant("center")))
            arguments = arguments[:1]
        return ast.Call(ast.Name(_RENAMED.get(name, name)), arguments, named)


def _bounds(keyword: ast.keyword) -> list[ast.keyword]:
    ends = keyword.value.elts if isinstance(keyword.value, ast.List) else []
    if keyword.arg != "Boundary.knots" or len(ends) != 2:
        return [keyword]
    return [ast.keyword("lower_bound", ends[0]), ast.keyword("upper_bound", ends[1])]
