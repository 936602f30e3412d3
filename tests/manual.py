"""Running a page of the manual, and comparing or rewriting the outputs that it shows.

A ``python`` block is run as a notebook's cell is. Its output is the ``output`` block after it, and
its figure the image after that.
"""

import ast
import contextlib
import io
import re
import textwrap
import warnings
from dataclasses import dataclass

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes

import bayescure as bc

EXAMPLE = re.compile(
    r"(?P<block>```python\n(?P<code>.*?)```\n)"
    r"(?:\n```output\n(?P<output>.*?)```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<figure>[^)]*)\))?",
    re.DOTALL,
)
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[+-]\d+)?")
SAMPLERS = {"fit", "prior_predictive"}


@dataclass
class Ran:
    example: re.Match
    output: str
    is_sampled: bool
    """Whether it depends on a sampler's draws, which differ between processors."""
    figure: bytes | None


def _execute(code, page, names):
    """Print the last expression's value, as a notebook would."""
    statements = ast.parse(code).body
    last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
    exec(compile(ast.Module(statements, []), page.name, "exec"), names)
    value = last and eval(compile(ast.Expression(last.value), page.name, "eval"), names)
    if value is not None and not isinstance(value, Axes):
        print(repr(value))


def _output(code, page, names):
    printed = io.StringIO()
    with (
        warnings.catch_warnings(record=True) as given,
        contextlib.redirect_stdout(printed),
        pd.option_context("display.width", 110, "display.max_columns", 60),
    ):
        warnings.simplefilter("always", bc.CureWarning)
        _execute(code, page, names)
    notes = [f"{each.category.__name__}: {each.message}" for each in given]
    return "".join(f"{_wrapped(line)}\n" for line in [*notes, *printed.getvalue().splitlines()])


def _wrapped(line):
    """Sentences are wrapped, as a terminal would. A table's row, which has padding, is not."""
    return line.rstrip() if "  " in line else textwrap.fill(line, 100)


def _figure():
    if not plt.get_fignums():
        return None
    plt.gcf().savefig(image := io.BytesIO(), format="png", dpi=110, metadata={"Software": None})
    plt.close("all")
    return image.getvalue()


def run(page):
    names, sampled_names = {}, set()
    for example in EXAMPLE.finditer(page.read_text("utf-8")):
        nodes = list(ast.walk(ast.parse(example["code"])))
        used = [node for node in nodes if isinstance(node, ast.Name)]
        read = {node.id for node in used if isinstance(node.ctx, ast.Load)}
        methods = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        is_sampled = bool(methods & SAMPLERS or read & sampled_names)
        if is_sampled:
            sampled_names |= {node.id for node in used if isinstance(node.ctx, ast.Store)}
        output = _output(example["code"], page, names)
        yield Ran(example, output, is_sampled, _figure())


def _words(text):
    return NUMBER.sub("", text).replace("-", "").replace("−", "").split()


def _is_near(shown, found):
    """To within a unit of the last digit shown, which round-off can change."""
    digits, _, exponent = shown.partition("e")
    unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(float(shown) - float(found)) <= 1.01 * unit * ("." in shown)


def is_as_shown(ran):
    """Of a sampled output, only the first line's words and any warnings' kinds can be compared."""
    shown, found = ran.example["output"] or "", ran.output
    if ran.is_sampled:
        kinds = [re.findall(r"^\w+Warning", text, re.MULTILINE) for text in (shown, found)]
        opening = _words(shown.partition("\n")[0])  # Other digits can move where a line breaks.
        starts_alike = _words(found)[: len(opening)] == opening and bool(found) == bool(shown)
        return kinds[0] == kinds[1] and starts_alike
    numbers = [NUMBER.findall(text) for text in (shown, found)]
    return (
        _words(shown) == _words(found)
        and len(numbers[0]) == len(numbers[1])
        and all(map(_is_near, *numbers))
        and shown.count("-") == found.count("-")
    )


def rewrite(page, results):
    text = page.read_text("utf-8")
    for ran in reversed(results):
        example = ran.example
        output = f"\n```output\n{ran.output}```\n" if ran.output else ""
        new = example["block"] + output + (example["image"] or "")
        text = text[: example.start()] + new + text[example.end() :]
        if ran.figure and example["figure"]:
            (page.parent / example["figure"]).write_bytes(ran.figure)
    page.write_text(text, "utf-8")
