"""What ten times the rows cost, for every method. Compilation is left out."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

from bayescure.errors import collecting
from bayescure.simulation import hou, liu, piao, wu
from benchmarks.measure import Rows, timed, verdict

_WEIBULL = partial(piao, entry="weibull")
_QUIET = {"seed": 1, "progress": False}
_CASES: dict[str, tuple[Callable[..., Any], int, Callable[[Any], Any]]] = {
    "NUTS, Weibull entry": (_WEIBULL, 600, lambda model: model.fit(**_QUIET)),
    "Laplace": (hou, 10_000, lambda model: model.fit(method="laplace", **_QUIET)),
    "MAP": (hou, 10_000, lambda model: model.map()),
    "sieve": (wu, 10_000, lambda model: model.mle()),
    "NPMLE, Newton": (hou, 10_000, lambda model: model.npmle()),
    "NPMLE, EM": (hou, 10_000, lambda model: model.npmle("em")),
    "NPMLE, intervals": (liu, 10_000, lambda model: model.npmle()),
    "NPMLE, intervals, ECM": (liu, 100, lambda model: model.npmle("em")),
    "NPMLE, Weibull entry": (_WEIBULL, 6000, lambda model: model.npmle()),
    "Hou's ghost EM": (hou, 300, lambda model: model.npmle("ghost")),
    "Piao's ghost EM": (_WEIBULL, 600, lambda model: model.npmle("ghost")),
}


def _cost(design: Any, fit: Callable[[Any], Any]) -> tuple[float, float]:
    cohort = design.simulate(1)
    tracemalloc.start()
    fit(design.model(cohort)).summary()
    memory = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return timed(lambda: fit(design.model(cohort)).summary())[0], memory


def tenfold() -> Rows:
    rows = []
    for name, (design, n, fit) in _CASES.items():
        with collecting():
            fit(design(n).model(design(n).simulate(1)))
            (a, b), (c, d) = _cost(design(n), fit), _cost(design(10 * n), fit)
        rows.append(
            {
                "method": name,
                "rows": f"{n:,} → {10 * n:,}",
                "seconds": f"{a:.2f} → {c:.2f}",
                "MB allocated": f"{b:.1f} → {d:.1f}",
                "target": verdict("15 times", max(c / a, d / b) <= 15),
            }
        )
    return rows
