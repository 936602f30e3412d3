"""Analysis plans: TOML files whose keys are the models' arguments. A plan is data, not code."""

from __future__ import annotations

import inspect
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayescure.core.baselines import BASELINES
from bayescure.core.priors.prior import Prior
from bayescure.data.outcome import Outcome
from bayescure.errors import DataError, ModelError, check_choice, suggest
from bayescure.files.text import decode_text
from bayescure.models import MixtureCure, PromotionTimeCure
from bayescure.results.estimate import Estimate
from bayescure.results.posterior import Posterior

Model = MixtureCure | PromotionTimeCure
METHODS = ("nuts", "laplace", "npmle", "mle", "map")
_MODELS: dict[str, type[Model]] = {"mixture": MixtureCure, "promotion": PromotionTimeCure}
# A comment or a quoted text, which is left as it is, or else a character that is not ASCII.
_TOKEN = re.compile(
    r"""#.*|"{3}(?:\\.|[^\\])*?"{3,5}|'{3}(?s:.)*?'{3,5}|"(?:\\.|[^"\\\n])*"|'.*?'|([^\x00-\x7f])"""
)
_SET_ELSEWHERE = ("self", "data", "method", "progress")


@dataclass(frozen=True)
class Plan:
    model: type[Model]
    arguments: dict[str, Any]
    options: dict[str, dict[str, Any]]
    """The arguments of ``fit``, ``npmle`` and ``mle``, from the tables of those names."""

    def run(
        self, model: Model, method: str, seed: int | None, progress: bool
    ) -> Posterior | Estimate:
        if method == "map":
            return model.map()
        name = method if method in ("npmle", "mle") else "fit"
        options = self.options[name] | {"progress": progress}
        options |= {} if seed is None else {"seed": seed}
        options |= {"method": method} if name == "fit" else {}
        return getattr(model, name)(**options)


def _arguments(table: Any, taker: Callable[..., Any], where: str, also: Any = ()) -> dict[str, Any]:
    """A table whose keys must be arguments of ``taker``."""
    if not isinstance(table, dict):
        raise ModelError(f"In the plan, {where} must be a table of keys and values.")
    valid = [name for name in inspect.signature(taker).parameters if name not in _SET_ELSEWHERE]
    for key in table:
        if key not in (*valid, *also):
            raise ModelError(f"Unknown key {key!r} in {where}. {suggest(key, [*valid, *also])}")
    return dict(table)


def _baseline(value: Any) -> Any:
    table = dict(value) if isinstance(value, dict) else {"type": value}
    kind = table.pop("type", "spline")
    check_choice("baseline type", kind, BASELINES)
    return BASELINES[kind](**_arguments(table, BASELINES[kind], "[baseline]"))


def _prior(name: str, table: Any) -> Prior:
    match table:
        case {"ratio_between": [lower, upper], **rest} if rest.keys() <= {"prob"}:
            return Prior.ratio_between(lower, upper, **rest)  # type: ignore[arg-type]
        case {"distribution": distribution, **rest}:
            return Prior(distribution, **rest)  # type: ignore[arg-type]
    raise ModelError(
        f'In the plan, the prior {name!r} must be like {{ distribution = "Normal", sigma = 0.5 }} '
        "or { ratio_between = [0.5, 2] }."
    )


def _ordinary_spaces(text: str, name: str) -> str:
    """Mend the spaces of a plan pasted from a web page, and name what else TOML cannot take."""

    def mend(token: re.Match[str]) -> str:
        if token[1] is None:
            return token[0]
        if token[1].isspace() or unicodedata.category(token[1]) == "Cf":
            return " " * token[1].isspace()
        line = text.count("\n", 0, token.start()) + 1
        called = unicodedata.name(token[1], "a special character").lower()
        raise DataError(
            f"The plan {name} is not valid TOML: line {line} has {token[1]!r} ({called}) outside "
            "quotes. Text needs straight quotes around it, and numbers a plain minus sign. The "
            "plan comes before the data on the command line."
        )

    return _TOKEN.sub(mend, text)


def read_plan(path: str | os.PathLike[str]) -> Plan:
    path = Path(path)
    try:
        text = decode_text(path.read_bytes(), name=path.name)
        table = tomllib.loads(_ordinary_spaces(text, path.name))
    except OSError as error:
        raise DataError(f"Cannot read the plan {path}: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        raise DataError(
            f"The plan {path.name} is not valid TOML: {error}. Text needs straight quotes around "
            "it, and the plan comes before the data on the command line."
        ) from None
    return make_plan(table)


def make_plan(table: dict[str, Any]) -> Plan:
    family = table.get("model")
    if family is None:
        raise ModelError('The plan needs the key model = "mixture" or model = "promotion".')
    check_choice("model", family, _MODELS)
    model, tables = _MODELS[family], ("fit", "npmle", "mle")
    arguments = _arguments(table, model, "the plan", also=("model", *tables))
    del arguments["model"]
    options = {n: _arguments(arguments.pop(n, {}), getattr(model, n), f"[{n}]") for n in tables}
    if "outcome" not in arguments:
        raise ModelError("The plan needs an [outcome] table that names the columns of times.")
    where = "[outcome] (the model's own keys go above the first table)"
    arguments["outcome"] = Outcome(**_arguments(arguments["outcome"], Outcome, where))
    if "baseline" in arguments:
        arguments["baseline"] = _baseline(arguments["baseline"])
    if isinstance(priors := arguments.get("priors"), dict):
        arguments["priors"] = {name: _prior(name, prior) for name, prior in priors.items()}
    return Plan(model, arguments, options)
