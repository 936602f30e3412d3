"""`help()` and a type checker serve a user of every public name."""

import inspect
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

import bayescure as bc
from bayescure import _choices
from bayescure._help import arguments_of, explanations
from bayescure.core.entry import ENTRY_LAWS
from bayescure.core.families import LINKS
from bayescure.data.life_table import YEARS_IN
from bayescure.frequentist.choices import VARIANCES
from bayescure.results.estimands.contrasts import MEANS

MADE_BY_US = (
    *(bc.Posterior, bc.Estimate, bc.Pooled, bc.Average, bc.CompetingFit, bc.PriorPredictive),
    *(bc.Table, bc.checks.Check, bc.simulation.Study),
)


def public_callables():
    for module in (bc, bc.checks, bc.plot, bc.simulation, bc.datasets):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item):
                yield f"{module.__name__}.{name}", item
            elif inspect.isclass(item) and not issubclass(item, Exception):
                if item not in MADE_BY_US:
                    yield name, item
                for key, member in inspect.getmembers(item, inspect.isroutine):
                    ours = str(getattr(member, "__module__", "")).startswith("bayescure")
                    internal = (inspect.getdoc(member) or "").startswith("Internal")
                    if ours and not key.startswith("_") and not internal and callable(member):
                        yield f"{name}.{key}", member


def test_help_explains_every_argument():
    unexplained = {
        name: missing
        for name, item in public_callables()
        if (missing := [each for each in arguments_of(item) if each not in explanations(item)])
    }
    assert not unexplained


def test_every_public_function_guards_the_warning_filters():
    functions = {name: item for name, item in public_callables() if inspect.isfunction(item)}
    assert not [name for name, item in functions.items() if not hasattr(item, "is_public")]


def test_no_keywords_are_left_untyped():
    for name, item in public_callables():
        for each in inspect.signature(item).parameters.values():
            assert each.kind != each.VAR_KEYWORD or each.annotation != "Any", name


def test_the_typed_choices_are_the_real_ones():
    assert {*get_args(_choices.Link)} == {*LINKS}
    assert {*get_args(_choices.EntryModel)} == {*ENTRY_LAWS}
    assert {*get_args(_choices.EstimandName)} == {*MEANS}
    assert {*get_args(_choices.TimeUnit)} == {*YEARS_IN}
    assert {*get_args(_choices.Variance)} == {"auto", *VARIANCES}


@pytest.mark.slow
def test_mypy_finds_each_mistake_in_a_users_script_and_nothing_else(tmp_path):
    script = Path(__file__).with_name("users_script.py")
    lines = enumerate(script.read_text("utf-8").splitlines(), 1)
    mistakes = {number for number, line in lines if line.endswith("# mistake")}
    options = ["--ignore-missing-imports", "--follow-imports=silent", "--cache-dir", str(tmp_path)]
    command = [sys.executable, "-m", "mypy", "--config-file=", *options, str(script)]
    said = subprocess.run(command, capture_output=True, text=True, cwd=script.parents[1]).stdout
    flagged = {int(line.split(":")[1]) for line in said.splitlines() if ": error:" in line}
    assert len(mistakes) >= 13 and flagged == mistakes, said
