"""No warning lacks a test of its advice, and no method is advised where it is refused."""

import ast
import itertools
import re
from contextlib import suppress
from pathlib import Path

import pytest

import bayescure as bc
from bayescure import _syntax as syntax
from bayescure.core import remedies
from bayescure.errors import collecting
from bayescure.models import problem_of
from remedies import examples as ex
from remedies import test_data, test_fits, test_reading, test_results
from remedies.following import OFFERS

PACKAGE = Path(bc.__file__).parent
OF_FILES_AND_LIFE_TABLES = ("files/", "data/life_", "data/covariates.py")
KINDS = {name for name in bc.__all__ if name.endswith("Warning")}
NOT_FOLLOWED = {
    "_reading_warnings": "passes on what read_table said",
    "ConvergenceWarning(message)": "passes on a refit's warning",
    "A refit in the tipping-point search": "passes on a refit's warning",
    "why_untrusted": "is about the compile cache, and test_compile_cache.py follows it",
    "leave-one-out terms of": "no small cohort has over ten such subjects",
    "is rounded to 0 for": "not yet tested",
    "reached the maximum tree depth": "no small cohort provokes it",
    "The search for the mode did not converge": "no small cohort provokes it",
    " matrix is singular, so there": "no small cohort provokes it",
}
"""Words of each warning whose advice no test follows, and the reason."""


def is_warning(node):
    """A warning is made by calling its class, or by mapping the class over messages."""
    if not isinstance(node, ast.Call):
        return False
    mapped = ast.unparse(node.func) == "map"
    return ast.unparse(node.args[0] if mapped else node.func).rpartition(".")[2] in KINDS


def wording(call, function):
    """The source of a warning, and the text last put in each variable that it reads."""
    names = {node.id for node in ast.walk(call) if isinstance(node, ast.Name)}
    nodes, earlier = [call], []
    for node in ast.walk(function):
        if isinstance(node, ast.Assign | ast.AugAssign | ast.For) and node.lineno < call.lineno:
            earlier.append(node)
    for node in sorted(earlier, key=lambda node: -node.lineno):
        name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
        if name in names:
            names.remove(name)
            nodes.append(node)
    parts = (each for node in nodes for each in ast.walk(node))
    texts = [str(each.value) for each in parts if isinstance(each, ast.Constant)]
    return "\n".join([ast.unparse(call), *texts])


def warnings_in(source):
    """Each warning's line and wording."""
    if "Warning" not in source:
        return {}
    functions = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef))
    return {
        call.lineno: wording(call, function)
        for function in functions
        for call in filter(is_warning, ast.walk(function))
    }


def unfollowed(found):
    """Those that no case's words pick out. Words that two warnings share count for neither."""
    tables = (test_data, test_fits, test_reading, test_results)
    cases = [*(case for table in tables for case in table.CASES), *test_fits.STALLED]
    known = {
        *(case.source or case.says for case in cases),
        *test_results.BY_OTHER_TESTS,
        *NOT_FOLLOWED,
    }
    matches = ([place for place, text in found.items() if words in text] for words in known)
    return sorted(found.keys() - {places[0] for places in matches if len(places) == 1})


@pytest.fixture(scope="module")
def in_the_source():
    names = (path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
    return {
        f"{name}:{line}": text
        for name in names
        if not name.startswith(OF_FILES_AND_LIFE_TABLES)
        for line, text in warnings_in((PACKAGE / name).read_text("utf-8")).items()
    }


def test_every_warning_has_a_case(in_the_source):
    missing = unfollowed(in_the_source)
    assert not missing, f"Add a Case that provokes the warnings at {missing} and follows them."


@pytest.mark.slow
@pytest.mark.parametrize("case", [*test_data.CASES, *test_fits.CASES], ids=lambda case: case.name)
def test_under_a_plan_no_warning_advises_python(case):
    with syntax.for_a_plan(), collecting() as notes, suppress(bc.DataError, bc.ModelError):
        case.start.fit()
    for note in notes:
        advice = re.sub(r"\S+=[^=]*? in Python", "", str(note))
        assert not OFFERS.findall(advice) and "Outcome(" not in advice, str(note)


def test_a_new_warning_would_be_noticed(in_the_source):
    added = warnings_in("def f():\n    text = 'Something new.'\n    emit(DataWarning(text))")
    assert "new.py" in unfollowed(in_the_source | {"new.py": added[3]})


class StartedError(Exception):
    pass


def started(*_):
    raise StartedError


def is_refused(call):
    try:
        with collecting(), suppress(StartedError):
            call()
    except bc.ModelError:
        return True
    return False


SMALL = ex.ENTERED.but(data=lambda d: ex.at_visits(d.head(120)), baseline=bc.Weibull())
OPTIONS = {
    "promotion time": ex.PROMOTION,
    "no cure": {"incidence": None, "outcome": {"threshold": None}},
    "latency": {"latency": "x"},
    "shape": {"latency": "x", "shape": "x"},
    "groups": {"latency": "(1 | site)"},
    "windows": {"outcome": ex.WINDOWED},
    "life table": {"background_hazard": ex.TABLE},
    "external": {"external": ex.counts(start=[2], stop=[4], age=[60])},
    "sampling weights": {"weights": "weight"},
    "entry model": {"entry_model": "uniform"},
}


def test_the_rules_for_advice_agree_with_the_refusals(monkeypatch):
    # Whether a method is refused is settled before its search starts.
    monkeypatch.setattr("bayescure.frequentist.estimate.Run", started)
    compared = 0
    for names in itertools.combinations(OPTIONS, 2):
        analysis = SMALL.but(**OPTIONS[names[0]]).but(**OPTIONS[names[1]])
        if names == ("promotion time", "no cure") or is_refused(analysis.model):
            continue
        with collecting():
            model = analysis.model()
        problem = problem_of(model)
        specification, cohort = problem.specification, problem.cohort
        modelled = analysis.but(entry_model="uniform")
        assert remedies.has_mle(specification, cohort) != is_refused(model.mle), names
        assert remedies.has_npmle(specification, cohort) != is_refused(model.npmle), names
        assert remedies.takes_entry_model(specification) != is_refused(modelled.model), names
        compared += 1
    assert compared > 30
