"""The maximum-likelihood fits. Each time is from the data frame to the table, with its SEs."""

from functools import partial
from typing import Any

import numpy as np

from bayescure.simulation import Design, hou, liu, piao, wu
from benchmarks.measure import Rows, alone, peak_megabytes, timed, verdict


def _seconds(design: Design, method: str, *arguments: Any, repeats: int = 5) -> float:
    cohort = design.simulate(1)
    seconds, summary = timed(
        lambda: getattr(design.model(cohort), method)(*arguments).summary(), repeats
    )
    assert np.isfinite(summary["se"]).all()
    return seconds


def _npmle(n: int) -> tuple[float, float]:
    return _seconds(hou(n), "npmle", repeats=3), peak_megabytes()


def _cox(n: int) -> tuple[float, float]:
    from lifelines import CoxPHFitter

    # Without the entry column, which would make lifelines many times slower.
    cohort = hou(n).simulate(1).drop(columns="entry")
    return timed(partial(CoxPHFitter().fit, cohort, "time", "event"), 3)[0], peak_megabytes()


def against_cox() -> Rows:
    cox, small, large = alone(_cox, 100_000), alone(_npmle, 100_000), alone(_npmle, 1_000_000)
    within = large[0] <= 15 * small[0] and large[1] < 2000
    cases = {
        "lifelines' plain Cox fit, 100,000 rows": (cox, ""),
        "mixture NPMLE, 100,000 rows": (small, verdict("faster than lifelines", small[0] < cox[0])),
        "mixture NPMLE, 1,000,000 rows": (large, verdict("15 times the time, 2 GB", within)),
    }
    return [
        {"fit": name, "seconds": f"{seconds:.2f}", "peak MB": f"{memory:.0f}", "target": target}
        for name, ((seconds, memory), target) in cases.items()
    ]


def small_fits() -> Rows:
    cases = [
        (hou(1000), "npmle", "newton"),
        (hou(1000), "npmle", "em"),
        (hou(1000), "npmle", "ghost"),
        (piao(600, entry="weibull"), "npmle", "newton"),
        (piao(6000, entry="weibull"), "npmle", "newton"),
        (piao(600, entry="weibull"), "npmle", "ghost"),
        (piao(6000, entry="weibull"), "npmle", "ghost"),
        (liu(500), "npmle", "newton"),
        (liu(500), "npmle", "em"),
        (wu(500), "mle", "outer_product"),
    ]
    return [
        {
            "design": f"`{design.name}`",
            "call": f'`{method}("{argument}")`',
            "seconds": f"{_seconds(design, method, argument):.2f}",
        }
        for design, method, argument in cases
    ]
