"""A label is text in Markdown and in LaTeX."""

import html
import re

import pandas as pd
import pytest
from markdown_it import MarkdownIt

from bayescure.results.table import table


def labelled(*labels, caption="Caption"):
    return table(pd.DataFrame({"r_hat": 1.23456}, pd.Index(labels, name="term")), caption)


@pytest.mark.parametrize(
    "label",
    [
        *("_u_", "__b__", "a*b*c", "[a](b)", "![a](b)", "g[T.<65]", "<b>", "a|b", "a\\|b", "`c`"),
        *("~~s~~", "&amp;", "$x$", "174.10", "007", "1e3", "# 1", "1. first", "- a", "> 80"),
    ],
)
def test_markdown_renders_a_label_as_it_is(label):
    text = labelled(label, caption=label).to_markdown()
    page = MarkdownIt().enable(["table", "strikethrough"]).render(text)
    cells = re.findall(r"<(?:td|th|p)\b[^>]*>([^<]*)</", page)
    assert list(map(html.unescape, cells)) == ["term", "r_hat", label, "1.235", label]


def test_markdown_keeps_a_row_on_one_line_and_plain_names_plain():
    lines = labelled("two\nlines").to_markdown().splitlines()
    assert "r_hat" in lines[0] and "two lines" in lines[2]


@pytest.mark.parametrize(
    ("label", "written"),
    [
        ("<65", r"\textless{}65"),
        (">80|x", r"\textgreater{}80\textbar{}x"),
        ("≥32", r"$\geq$32"),
        ("a_b & 5% {c}", r"a\_b \& 5\% \{c\}"),
        ("\\input", r"\textbackslash{}input"),
        ("[0, 5)", "{}[0, 5)"),
        ("a--b", "a-{}-b"),
        ("x" * 80 + "<", "x" * 80 + r"\textless{}"),
    ],
)
def test_latex_escapes_cells_headings_and_the_caption(label, written):
    text = labelled(label, caption=label).rename(columns={"r_hat": label}).to_latex()
    assert f"\\caption{{{written}}}" in text
    assert f"term & {written} \\\\" in text and f"\n{written} & 1.235 \\\\" in text


def test_latex_options_still_apply():
    shown = labelled("<65", "$x$")
    assert "$x$ & 1.235" in shown.to_latex(escape=False)
    assert "\\textless{}65 & 1.2\\% " in shown.to_latex(formatters={"r_hat": "{:.1f}%".format})
    assert "\nA & \\textless{}B \\\\" in shown.to_latex(header=["A", "<B"])
    assert "\nr\\_hat \\\\" in shown.to_latex(columns=["r_hat"])
    assert "\n\\textless{}i & " in shown.to_latex(index=True, header=["<i", "r"]).replace(
        "\n & ", "\n"
    )
