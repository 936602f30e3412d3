"""Hiding from the parsers what they would misread: quoted names, strings, dots and keywords."""

from __future__ import annotations

import ast
import keyword
import re
import unicodedata

_PIECE = re.compile(
    r"""(?P<quoted>`[^`]*`)
    |(?P<string>(?:(?<!\w)[rRuUbBfF]{1,2})?(?P<mark>'''|\"\"\"|'|")(?:\\.|[^\\])*?(?P=mark))
    |(?P<word>(?<![\w.])[^\W\d][\w.]*)""",
    re.VERBOSE,
)
_SYNTAX = {"True", "False", "None", "and", "or", "not", "in", "is", "if", "else", "for"}


class Masked:
    """Text in which a plain, unique name stands for each awkward piece."""

    def __init__(self, text: str, *, strings: bool) -> None:
        self._strings, self._prefix = strings, "_m"
        while self._prefix in unicodedata.normalize("NFKC", text):
            self._prefix += "m"
        self._pieces: dict[str, str] = {}
        self.text = _PIECE.sub(self._hide, text).strip()

    def _hide(self, match: re.Match[str]) -> str:
        piece, word = match[0], match["word"]
        awkward = "." in piece or (keyword.iskeyword(piece) and piece not in _SYNTAX)
        if (word and not awkward) or (match["string"] and not self._strings):
            return piece
        alias = f"{self._prefix}{len(self._pieces)}_"
        self._pieces[alias] = piece
        return alias if word else f" {alias} "

    def restore(self, text: str) -> str:
        return re.sub(rf"{self._prefix}\d+_", lambda m: self._pieces.get(m[0], m[0]), text)


def column_name(written: str) -> str:
    return written.strip("`")


def syntax_tree(code: str) -> ast.expr:
    """Parse a transform. Each name stays as written, so `ast.unparse` gives formula text.

    >>> ast.unparse(syntax_tree('C( `age group`,Treatment("old"))'))
    "C(`age group`, Treatment('old'))"
    """
    masked = Masked(code, strings=False)
    tree = ast.parse(masked.text, mode="eval").body
    for node in ast.walk(tree):
        for field in ("id", "arg", "attr"):
            if written := getattr(node, field, None):
                setattr(node, field, masked.restore(written))
    return tree


def column_nodes(tree: ast.AST) -> list[ast.Name]:
    """The names that are not functions, from left to right."""
    functions = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = [n for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in functions]
    return sorted(names, key=lambda node: (node.lineno, node.col_offset))


def normal_form(code: str) -> str:
    """A transform as it is spelt in coefficient names, which saved fits hold."""
    tree = syntax_tree(code)
    names = column_nodes(tree)
    quoted = {node.id for node in names if node.id.startswith("`")}
    for node in names:
        name = column_name(node.id)
        read = unicodedata.normalize("NFKC", name)
        if name.isidentifier() and read != name and read.casefold() == name.casefold():
            node.id = read  # Python reads the micro sign as a mu, which finds the same column.
        elif f"`{name}`" in quoted:
            node.id = f"`{name}`"
    return ast.unparse(tree)
