"""Reading a formula into its terms and groups, without expanding it past the limits."""

from __future__ import annotations

import re
from collections.abc import Iterable, MutableMapping
from dataclasses import dataclass, replace
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError, FormulaSyntaxError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term, Token

from bayescure.data.formulas.expression import Expression
from bayescure.data.formulas.shorthands import with_one_random_effect_each
from bayescure.data.formulas.spelling import Masked, column_name, normal_form
from bayescure.errors import ModelError

MOST_COLUMNS = 2_100
"""The widest design matrix, under a horseshoe: 2,000 features and the usual covariates."""

_ADDED = {
    "random intercepts": "(1 | {group})",
    "random slopes": "(0 + {slope} | {group})",
    "smooth": "s({number})",
    "offset": "offset({number})",
}
"""How each kind in `core.terms.ADDED` is written, with the roles of `Added`'s columns."""
_CURVED = ("smooth",)
"""The kinds that bend a line in their ``number``. That line stays among the ordinary terms."""
_PACKAGE = re.compile(r"\b\w+::(?=\w+\()")
_BAR = (
    "The only use of '|' is a random effect, added as '+ (1 | site)' or '+ (1 + arm | site)' with "
    "the columns' bare names."
)
_LONGEST = 100 * MOST_COLUMNS
"""Characters: enough for long names for them all."""
_MOST_TERMS, _MOST_PRODUCTS = MOST_COLUMNS + 400, 200_000
"""On the way to the result, which may subtract some hundreds of them."""
_FEWER_INTERACTIONS = "Name only the interactions you need, with ':'."
_FEWER_COLUMNS = (
    "Choose at most 2,000 without looking at the outcome, such as those that vary most, and shrink "
    "them with a horseshoe prior."
)


@dataclass(frozen=True)
class Added:
    """A term with a syntax of its own, and the columns that it names."""

    kind: str
    group: str = ""
    number: str = ""
    slope: str = ""
    """A column whose ordinary term it builds on."""

    @property
    def text(self) -> str:
        return _ADDED[self.kind].format(group=self.group, number=self.number, slope=self.slope)


@dataclass(frozen=True)
class Parsed:
    """A right-hand side, taken apart."""

    fixed: SimpleFormula
    added: tuple[Added, ...]
    factors: dict[str, tuple[str, ...]]
    """The columns that each factor reads."""
    expressions: dict[str, Expression]
    """The factors that are more than a column's name."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that it reads, but for those that only name groups."""
        names = [name for used in self.factors.values() for name in used]
        return tuple(dict.fromkeys(names + [each.number for each in self.added if each.number]))

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.group for each in self.added if each.group))

    @property
    def smoothed(self) -> tuple[str, ...]:
        """The columns whose ordinary slope an added term bends into a curve."""
        return tuple(each.number for each in self.added if each.kind in _CURVED)

    def without_groups(self) -> Parsed:
        return replace(self, added=tuple(each for each in self.added if not each.group))

    @property
    def categorical(self) -> frozenset[str]:
        """The columns that are wrapped in ``C()``."""
        return frozenset(name for each in self.expressions.values() for name in each.categorical)


def parse(text: Any, part: str) -> Parsed:
    """Parse one part's formula. Nothing in it is evaluated."""
    if not isinstance(text, str) or not text.strip() or len(text) > _LONGEST:
        raise ModelError(
            f"{part} must be a formula such as 'exposed + age', or '1' for no covariates, of at "
            f"most {_LONGEST:,} characters."
        )
    masked = Masked(text.strip().removeprefix("~"), strings=True)
    if package := _PACKAGE.search(masked.text):
        parse(masked.restore(_PACKAGE.sub("", masked.text)), part)  # It may have more to say.
        raise ModelError(f"In the {part} formula, remove R's {package[0]!r}.")
    fixed, added = _split_added(masked, part)
    try:
        return _take_apart(Formula(fixed, _parser=_Parser(masked, part)), added, text, part)
    except (FormulaicError, SyntaxError, RecursionError, AttributeError) as error:
        reason = masked.restore(str(error).splitlines()[0])
        hint = _BAR if "|" in fixed else "Put a name that has spaces or symbols between backticks."
        raise ModelError(f"Cannot read the {part} formula {text!r}: {reason} {hint}") from None


def _pattern(syntax: str) -> re.Pattern[str]:
    """Matches a kind's syntax with any spacing, and gives its columns by their roles."""
    pieces = (
        rf"(?P<{piece[1:-1]}>[^\W\d]\w*)" if piece.startswith("{") else re.escape(piece)
        for piece in re.findall(r"\{\w+\}|\w+|\S", syntax)
    )
    not_within_a_name = r"(?<!\w)" if syntax[0].isalpha() else ""  # bs(age) is not s(age).
    return re.compile(not_within_a_name + r"\s*".join(pieces))


def _split_added(masked: Masked, part: str) -> tuple[str, tuple[Added, ...]]:
    """The text that is left for formulaic, and the terms that were taken out of it."""
    text, found = with_one_random_effect_each(masked.text), []
    for kind, syntax in _ADDED.items():
        pattern = _pattern(syntax)
        for match in pattern.finditer(text):
            names = {role: masked.restore(name) for role, name in match.groupdict().items()}
            before, after = text[: match.start()].strip(), text[match.end() :].strip()
            if before[-1:] not in ("", "+") or after[:1] not in ("", "+"):
                term = syntax.format(**names)
                raise ModelError(f"In the {part} formula, add {term} with '+', as its own term.")
            found.append(Added(kind, **{role: column_name(name) for role, name in names.items()}))
        text = pattern.sub(r"\g<number>" if kind in _CURVED else "1", text)
    return text, tuple(dict.fromkeys(found))


def _take_apart(formula: Any, added: tuple[Added, ...], text: str, part: str) -> Parsed:
    if not isinstance(formula, SimpleFormula):
        raise ModelError(
            f"The {part} formula {text!r} must be a right-hand side alone; the Outcome names the "
            f"response. {_BAR}"
        )
    if "1" not in map(str, formula):
        raise ModelError(f"The {part} formula needs its intercept: remove the '0 +' or '- 1'.")
    has_interactions = any(len(term.factors) > 1 for term in formula)
    remedy = _FEWER_INTERACTIONS if has_interactions else _FEWER_COLUMNS
    _check_count(len(formula) - 1, MOST_COLUMNS, part, remedy)
    factors: dict[str, tuple[str, ...]] = {}
    expressions: dict[str, Expression] = {}
    for factor in dict.fromkeys(factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            factors[factor.expr] = (factor.expr,)
        elif factor.eval_method.value == "python":
            expressions[factor.expr] = Expression(factor.expr, part)
            factors[factor.expr] = expressions[factor.expr].columns
    return Parsed(formula, added, factors, expressions)


def _check_count(count: int, most: int, part: str, remedy: str = _FEWER_INTERACTIONS) -> None:
    if count > most:
        raise ModelError(
            f"The {part} formula expands past the limit of {MOST_COLUMNS:,} columns. {remedy}"
        )


class _Parser(DefaultFormulaParser):
    """formulaic's parser, reading masked text and giving terms in the user's own spelling."""

    def __init__(self, masked: Masked, part: str) -> None:
        super().__init__(operator_resolver=_BoundedOperators(part))
        self._masked, self._part = masked, part

    def get_tokens_from_formula(
        self, formula: str, *, context: MutableMapping[str, Any]
    ) -> Iterable[Token]:
        tokens = list(super().get_tokens_from_formula(formula, context=context))
        for token in tokens:
            if token.kind is Token.Kind.NAME:
                token.token = column_name(self._masked.restore(token.token))
            elif token.kind is Token.Kind.PYTHON:
                token.token = normal_form(self._masked.restore(token.token))
            elif token.token == ".":
                raise ModelError(
                    f"In the {self._part} formula, name the columns in place of '.'. For many, "
                    "write starts_with('gene_') or column_range(first, last)."
                )
        # formulaic knows a factor by its text alone, and would keep one of the two.
        names = {
            t.token for t in tokens if t.kind is Token.Kind.NAME and not t.token.isidentifier()
        }
        for token in tokens:
            if token.kind in (Token.Kind.PYTHON, Token.Kind.VALUE) and token.token in names:
                raise ModelError(
                    f"In the {self._part} formula, the column {token.token!r} has the name of "
                    "another term. Rename the column."
                )
        return tokens


class _BoundedOperators(DefaultOperatorResolver):
    """formulaic's operators, each refusing to give too many terms."""

    def __init__(self, part: str) -> None:
        super().__init__()
        self._part = part

    @property
    def operators(self) -> list[Operator]:
        return [self._bounded(operator) for operator in super().operators]

    def _bounded(self, operator: Operator) -> Operator:
        if operator.arity != 2 or operator.structural:
            return operator

        def to_terms(left: OrderedSet[Term], right: OrderedSet[Term]) -> OrderedSet[Term]:
            if operator.symbol in ("**", "^"):
                return self._power(left, right)
            if operator.symbol in ("*", ":"):
                _check_count(len(left) * len(right), _MOST_PRODUCTS, self._part)
            terms = operator.to_terms(left, right)
            remedy = _FEWER_COLUMNS if operator.symbol == "+" else _FEWER_INTERACTIONS
            _check_count(len(terms), _MOST_TERMS, self._part, remedy)
            return terms

        return Operator(
            operator.symbol,
            arity=2,
            precedence=operator.precedence,
            associativity=operator.associativity,
            to_terms=to_terms,
        )

    def _power(self, base: OrderedSet[Term], exponent: OrderedSet[Term]) -> OrderedSet[Term]:
        """formulaic's terms in its order, merging repeats at each step instead of at the end."""
        power = " ".join(map(str, exponent))
        if not re.fullmatch(r"[1-9][0-9]{0,5}", power):
            raise FormulaSyntaxError("The power of a sum must be a positive whole number.")
        terms, products = base, 0
        for _ in range(int(power) - 1):
            products += len(terms) * len(base)
            _check_count(products, _MOST_PRODUCTS, self._part)
            before, terms = terms, OrderedSet(term * other for term in terms for other in base)
            _check_count(len(terms), _MOST_TERMS, self._part)
            if [term.factors for term in terms] == [term.factors for term in before]:
                break
        return terms
