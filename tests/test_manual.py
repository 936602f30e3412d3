"""The manual's examples run, and its links lead somewhere."""

import ast
import re
import tomllib
from pathlib import Path

import manual
import matplotlib.pyplot as plt
import published
import pytest

from bayescure._manual import Section
from bayescure.datasets import pregnancy_cohort
from bayescure.plans import make_plan

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_examples_run_and_give_what_is_shown(page, cohort, tmp_path, request):
    published.write_manual_files(tmp_path)
    cohort[:20].to_csv("cohort.csv", index=False)
    cohort[:20].to_excel("cohort.xlsx", sheet_name="Visits", index=False)
    cohort[:20].to_csv("export.txt", sep=";", decimal=",", index=False)
    results = list(manual.run(page))
    if request.config.getoption("--write-manual"):
        manual.rewrite(page, results)
        return
    for ran in results:
        assert manual.is_as_shown(ran), f"{ran.example['code']}\nnow gives\n{ran.output}"
        assert bool(ran.figure) == bool(ran.example["figure"]), ran.example["code"]


@pytest.mark.parametrize(
    ("shown", "same"),
    [("0.333", True), ("0.334", True), ("0.336", False), ("-0.333", False), ("0.333 x", False)],
)
def test_a_stale_output_would_be_noticed(shown, same, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nround(1 / 3, 3)\n```\n\n```output\n{shown}\n```\n")
    [ran] = manual.run(page)
    assert manual.is_as_shown(ran) == same


def test_every_warning_points_to_a_section_that_exists():
    headings = re.findall("^#+ (.*)", (ROOT / "docs" / "warnings.md").read_text("utf-8"), re.M)
    assert set(Section) <= set(headings)
    for path in (ROOT / "bayescure").rglob("*.py"):
        if path.parent.name == "checks":  # These only pass on a refit's warnings.
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("Warning"):
                assert [each.arg for each in node.keywords] == ["see"], f"{path}:{node.lineno}"


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_prose_has_the_fields_words(page):
    prose = re.sub(r"```.*?```|`[^`]*`|\]\([^)]*\)", "", page.read_text("utf-8"), flags=re.DOTALL)
    assert not re.findall(r"\b(?:[Ll]aws?|windows?|[Ll]ate entr\w+|rivals?|: met)\b", prose)


def test_the_example_plan_makes_a_model(cohort):
    plan = make_plan(tomllib.loads(blocks(ROOT / "docs" / "command-line.md", "toml")[0]))
    assert "with 6 terms" in repr(plan.model(cohort, **plan.arguments))


def test_the_example_plan_of_competing_risks_makes_a_model():
    plan = make_plan(tomllib.loads(blocks(ROOT / "docs" / "command-line.md", "toml")[1]))
    model = plan.build(pregnancy_cohort(terminations=True))
    assert list(model.npmle().summary().index.unique("cause")) == ["loss", "termination"]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
