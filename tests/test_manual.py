"""The manual's examples run, and its links lead somewhere."""

import doctest
import re
import tomllib
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import published
import pytest

import bayescure as bc
from bayescure.errors import collecting
from bayescure.plans import make_plan

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_examples_run_without_a_warning(page, cohort, monkeypatch):
    # The tutorial runs the refits, and passes them to its report.
    monkeypatch.setattr(bc, "report", partial(bc.report, sensitivity=False))
    cohort[:20].to_csv("cohort.csv", index=False)
    cohort[:20].to_excel("cohort.xlsx", sheet_name="Visits", index=False)
    cohort[:20].to_csv("export.txt", sep=";", decimal=",", index=False)
    names = {}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), names)
    assert "bc" in names


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_the_output_shown_is_real(page, tmp_path):
    published.write_manual_files(tmp_path)
    flags = doctest.NORMALIZE_WHITESPACE
    with collecting():
        result = doctest.testfile(str(page), False, optionflags=flags, encoding="utf-8")
    assert result.attempted and not result.failed


def test_the_example_plan_makes_a_model(cohort):
    plan = make_plan(tomllib.loads(blocks(ROOT / "docs" / "command-line.md", "toml")[0]))
    assert "with 6 terms" in repr(plan.model(cohort, **plan.arguments))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
