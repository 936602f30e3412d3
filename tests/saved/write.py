"""Adds small fits of simulated data, in today's format and from this Python, to the fixtures."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import bayescure as bc
from bayescure.results.storage import FORMAT_VERSION

HERE = Path(__file__).parent


def main():
    sys.path.insert(0, str(HERE.parent))
    from cohorts import TIMES, trial

    data = trial(90).assign(stage=lambda d: np.array(["I", "II", "III"])[d.index % 3])
    model = bc.MixtureCure(data, TIMES, incidence="x + stage", latency="bs(z, df=3)")
    index = HERE / "expected.json"
    expected = json.loads(index.read_text()) if index.exists() else {}
    promotion = bc.PromotionTimeCure(data, TIMES, risk="x + z + (1 | stage)")
    rounded = data.assign(time=(data["time"] * 4 // 1) / 4)
    quarters = bc.Outcome("time", "event", resolution=0.25, rounding="down")
    counts = {"x": 1, "age": 60, "start": [4], "stop": 9, "at_risk": 50, "survivors": 45}
    table = bc.LifeTable({"age": ["0-64", "65+"], "rate": [0.01, 0.03]})
    outside = {"baseline": bc.Weibull(), "background_hazard": table, "external": counts}
    by_subject = bc.Outcome("time", "event", entry="start", id="id")
    split = bc.split_at(data.assign(since=data.index % 4 / 2), by_subject, x="since")
    causes = bc.Outcome("time", "why", event_value=1)
    first = bc.PromotionTimeCure(
        data.assign(why=data["event"] * (1 + data.index % 2)), causes, risk="x"
    )
    late = data.assign(start=data.index % 3 // 2 / 4, why=data["event"] * (1 + data.index % 2))
    late = late.query("time > start").assign(time=rounded["time"], weight=lambda d: 1.5 + d["x"])
    entered = replace(quarters, event="why", event_value=1, entry="start")
    weighted = bc.PromotionTimeCure(late, entered, risk="x", weights="weight")
    terms = {
        "incidence": "x + s(z) + (1 + x | stage)",
        "latency": "x * z + offset(z)",
        "priors": {
            "latency": bc.Prior.horseshoe(expected=1),
            "latency:x": bc.Prior("Normal", sigma=1),
        },
    }
    short = {"draws": 25, "chains": 2, "seed": 1}
    fits = {
        "posterior": model.fit(**short),
        "npmle": model.npmle(),
        "rounded": bc.MixtureCure(rounded, quarters, incidence="x * z + stage").npmle(),
        "promotion": promotion.fit(**short),
        "terms": bc.MixtureCure(data, TIMES, **terms).fit(**short),
        "law": model.with_baseline(bc.LogNormal()).fit(**short),
        "crossing": bc.PromotionTimeCure(data, TIMES, risk="x", shape="x").fit(**short),
        "relative": bc.MixtureCure(data.assign(age=60), TIMES, incidence="x", **outside).mle(),
        "histories": bc.PromotionTimeCure(split, by_subject, risk="x").npmle(),
        "competing": bc.CompetingRisks({"a": first, "b": first.with_event(2)}).fit(**short),
        "entered": bc.MixtureCure(late, entered, incidence="x").fit(**short),
        "competing-weighted": bc.CompetingRisks(
            {"a": weighted, "b": weighted.with_event(2)}
        ).npmle(),
        "pooled": bc.pool([model.with_data(data.assign(z=data["z"] ** k)).npmle() for k in (1, 3)]),
    }
    fits["average"] = bc.average({k: fits[k] for k in ("posterior", "law")}, method="pseudo-bma")
    for kind, fit in fits.items():
        name = f"format{FORMAT_VERSION}-python3.{sys.version_info.minor}-{kind}.nc"
        if name in expected:
            continue
        fit.save(HERE / name)
        survival = fit.survival({"x": 1, "z": 0.25, "stage": "II"}, [0.5, 2])
        expected[name] = {
            "survival": survival[["estimate", "lower", "upper"]].to_numpy().tolist(),
            "se": fit.summary()["se"].tolist(),
            "contrast": fit.contrast("x", **{"cause": "a"} if "competing" in kind else {})[
                "estimate"
            ].tolist(),
        }
    index.write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
