"""Analysis plans: TOML files whose keys are the models' arguments. A plan is data, not code."""

from __future__ import annotations

import inspect
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bayescure.competing import CompetingRisks
from bayescure.core.baselines import BASELINES
from bayescure.core.priors.prior import Prior
from bayescure.data.life_table import LifeTable
from bayescure.data.life_table.layouts import names_files
from bayescure.data.outcome import Outcome
from bayescure.data.splitting import split_at
from bayescure.errors import DataError, ModelError, check_choice, collecting, emit, listing, suggest
from bayescure.files.tables import read_table
from bayescure.files.text import decode_text
from bayescure.models import MixtureCure, Model, PromotionTimeCure
from bayescure.reporting.report.page import report

METHODS = ("nuts", "laplace", "npmle", "mle", "map")
_MODELS: dict[str, type[Model]] = {"mixture": MixtureCure, "promotion": PromotionTimeCure}
# A comment or a quoted text, which is left as it is, or else a character that is not ASCII.
_TOKEN = re.compile(
    r"""#.*|"{3}(?:\\.|[^\\])*?"{3,5}|'{3}(?s:.)*?'{3,5}|"(?:\\.|[^"\\\n])*"|'.*?'|([^\x00-\x7f])"""
)
_SET_ELSEWHERE = ("self", "data", "method", "progress", "result", "path")
_READING = ("sheet", "encoding", "separator", "decimal")


@dataclass(frozen=True)
class Plan:
    model: type[Model]
    arguments: dict[str, Any]
    options: dict[str, dict[str, Any]]
    """The arguments of ``fit``, ``npmle`` and ``mle``, from the tables of those names."""

    split: dict[str, str] = field(default_factory=dict)
    causes: dict[str, Plan] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    """Those that the plan names: a life table, and external data."""
    report: dict[str, Any] = field(default_factory=dict)
    """The arguments of ``report``."""

    def build(self, data: Any) -> Model | CompetingRisks:
        plans = self.causes or {"": self}
        if self.split:
            # Every cause's code is an event here, so that none is used for a split's censoring.
            outcomes = [plan.arguments["outcome"] for plan in plans.values()]
            codes = [code for outcome in outcomes for code in outcome.event_value or ()]
            data = split_at(data, replace(outcomes[0], event_value=codes or None), **self.split)
        if not self.causes:
            return self.model(data, **self.arguments)
        with collecting():  # They are given below, with their causes.
            models = {name: plan.model(data, **plan.arguments) for name, plan in plans.items()}
            risks = CompetingRisks(models)
        for note in risks.warnings:
            emit(note)
        return risks

    def run(self, model: Any, method: str, seed: int | None, progress: bool) -> Any:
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
        case {"mixture": [*parts], "weights": weights, **rest} if not rest:
            return Prior.mixture([_prior(name, part) for part in parts], weights)
        case {"distribution": distribution, **rest}:
            return Prior(distribution, **rest)  # type: ignore[arg-type]
    raise ModelError(
        f'In the plan, the prior {name!r} must be like {{ distribution = "Normal", sigma = 0.5 }} '
        "or { ratio_between = [0.5, 2] }, or { mixture = [one, other], weights = [0.8, 0.2] }."
    )


def _ordinary_spaces(text: str, name: str) -> str:
    """Mend the spaces of a plan pasted from a web page, and name what else TOML cannot take."""

    def mend(token: re.Match[str]) -> str:
        if token[1] is None:
            return token[0]
        if token[1].isspace():
            return " "
        if unicodedata.category(token[1]) == "Cf":  # Invisible, such as a zero-width space.
            return ""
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
    return make_plan(table, path.parent)


def _causes(table: dict[str, Any], folder: Path) -> dict[str, Plan]:
    """Each cause's plan: the common keys, with its own laid over them."""
    common, found = {key: value for key, value in table.items() if key != "causes"}, {}
    if not isinstance(table["causes"], dict):
        raise ModelError("In the plan, each cause is a table, as in [causes.loss].")
    for name, own in table["causes"].items():
        own = dict(own) if isinstance(own, dict) else {"event_value": own}
        for key in own.keys() & {"outcome", "causes", "split", "fit", "npmle", "mle", "report"}:
            raise ModelError(f"In [causes.{name}], {key!r} cannot differ from cause to cause.")
        event = {key: own.pop(key) for key in ("event", "event_value") if key in own}
        if not event:
            raise ModelError(f"[causes.{name}] needs the event_value that marks that cause.")
        shared = common
        if own.get("model", common.get("model")) != common.get("model"):
            shared = {
                k: v for k, v in common.items() if k not in ("incidence", "latency", "risk", "link")
            }
        outcome = (
            {"outcome": common["outcome"] | event}
            if isinstance(common.get("outcome"), dict)
            else {}
        )
        found[name] = make_plan(shared | own | outcome, folder)
    return found


def _life_table(table: dict[str, Any], read: Callable[..., Any]) -> LifeTable:
    """``rates`` is a file, a file for each sex, or the columns themselves."""
    options = _arguments(table, LifeTable, "[background_hazard]", also=_READING)
    if "rates" not in options:
        raise ModelError(
            '[background_hazard] needs the life table\'s file, as in rates = "rates.csv".'
        )
    rates = options.pop("rates")
    reading = {key: options.pop(key) for key in _READING if key in options}
    try:
        if isinstance(rates, str):
            rates = read(rates, **reading)
        elif names_files(rates):
            rates = {sex: read(path, **reading) for sex, path in rates.items()}
        elif reading:
            raise ModelError(f"In [background_hazard], {listing(reading)} needs a file as rates.")
    except DataError as error:
        # The command line's --sheet and the like are for the data.
        raise DataError(f"In the plan's [background_hazard]: {error}") from None
    return LifeTable(rates, **options)


def _read_files(arguments: dict[str, Any], folder: Path) -> tuple[Path, ...]:
    """Put the tables in place of their paths, which are relative to the plan."""
    paths = []

    def read(given: Any, **reading: Any) -> Any:
        if not isinstance(given, str):
            return given
        paths.append(folder / Path(given).expanduser())
        return read_table(paths[-1], **reading)

    if isinstance(background := arguments.get("background_hazard"), dict):
        arguments["background_hazard"] = _life_table(background, read)
    if "external" in arguments:
        arguments["external"] = read(arguments["external"])
    return tuple(paths)


def _report(table: Any, folder: Path) -> dict[str, Any]:
    asked = _arguments(table, report, "[report]")
    kinds = {"title": str, "contrast": str, "export": str, "sensitivity": bool, "values": list}
    words = {str: "text in quotes", bool: "true or false", list: "a list, such as [40, 60]"}
    for key, kind in kinds.items():
        if key in asked and not isinstance(asked[key], kind):
            raise ModelError(f"In [report], {key} must be {words[kind]}.")
    return asked | (
        {"export": folder / Path(asked["export"]).expanduser()} if "export" in asked else {}
    )


def make_plan(table: dict[str, Any], folder: Path = Path()) -> Plan:
    if "causes" in table and (causes := _causes(table, folder)):
        return replace(next(iter(causes.values())), causes=causes)
    family = table.get("model")
    if family is None:
        raise ModelError('The plan needs the key model = "mixture" or model = "promotion".')
    check_choice("model", family, _MODELS)
    model, tables = _MODELS[family], ("fit", "npmle", "mle")
    others = ("model", "split", "causes", "report", *tables)
    arguments = _arguments(table, model, "the plan", also=others)
    del arguments["model"]
    asked = _report(arguments.pop("report", {}), folder)
    split = arguments.pop("split", {})
    if not isinstance(split, dict) or arguments.pop("causes", None) is not None:
        raise ModelError(
            '[split] holds keys such as exposed = "exposure_week", and [causes] needs two causes.'
        )
    if arguments.get("incidence") is False:  # TOML has no None.
        arguments["incidence"] = None
    options = {n: _arguments(arguments.pop(n, {}), getattr(model, n), f"[{n}]") for n in tables}
    if "outcome" not in arguments:
        raise ModelError("The plan needs an [outcome] table that names the columns of times.")
    where = "[outcome] (the model's own keys go above the first table)"
    arguments["outcome"] = Outcome(**_arguments(arguments["outcome"], Outcome, where))
    if "baseline" in arguments:
        arguments["baseline"] = _baseline(arguments["baseline"])
    if isinstance(priors := arguments.get("priors"), dict):
        arguments["priors"] = {name: _prior(name, prior) for name, prior in priors.items()}
    return Plan(
        model, arguments, options, split, files=_read_files(arguments, folder), report=asked
    )
