"""Warnings that a column or a formula may have been misread."""

import numpy as np
import pandas as pd

from remedies import examples as ex
from remedies.examples import TRIAL
from remedies.following import Case, Way, each_way, follow


def with_cells(column, value, rows):
    """Overwrite a column in the first few censored rows."""

    def change(data):
        chosen = data.index.isin(data.index[data["event"] == 0][:rows])
        return data.assign(**{column: data[column].mask(chosen, value)})

    return change


def stacked(data):
    data = data.assign(USUBJID=data.index, PARAMCD="OS")
    return pd.concat([data, data.head(100).assign(PARAMCD="PFS")], ignore_index=True)


def overall_survival(data):
    return data.query("PARAMCD == 'OS'")


def whole_weights(low, high):
    return lambda data: data.assign(weight=ex.generator(3).integers(low, high, len(data)))


def in_words(data):
    return data.assign(status=np.where(data["event"] == 1, "Death", "Well"))


def with_a_mistyped_sex(data):
    return with_cells("sex", "F", 1)(data.assign(sex=np.where(data["x"] == 1, "female", "male")))


def far_out(fit):
    return fit.cure_probability({"z": 9})


def mended_formula(name, says, written, advised):
    """``advised`` has the incidence formula that each of the message's phrases leads to."""
    ways = [Way(words, incidence=formula) for words, formula in advised.items()]
    return Case(name, says, TRIAL.but(incidence=written), ways)


WEIGHT_TYPES = [
    Way("weight_type='sampling'", weight_type="sampling"),
    Way("weight_type='counts'", weight_type="counts", remains=["heavily tied"]),
]
CYCLE = "cc(z, df=3, constraints='center'{})"

CASES = [
    Case(
        "a mistyped category",
        "may be a misspelling of",
        TRIAL.but(data=with_a_mistyped_sex, incidence="sex"),
        [Way("Correct it", data=lambda d: d.replace({"sex": {"F": "female"}}))],
    ),
    Case(
        "a code for a missing time",
        "code for a missing time",
        TRIAL.but(data=with_cells("time", 9999, 2)),
        [
            Way("make those cells empty", data=lambda d: d.replace(9999, np.nan), missing="drop"),
            Way("give the last time", data=lambda d: d.replace(9999, 8)),
        ],
    ),
    Case(
        "stacked endpoints",
        "Each row is analysed as",
        TRIAL.but(data=stacked),
        [
            Way("Keep one row a subject", data=overall_survival),
            Way("drop that column", data=lambda d: d.drop(columns=["USUBJID", "PARAMCD"])),
        ],
    ),
    Case(
        "spells without an id",
        "Each row is analysed as",
        ex.HISTORIES.but(outcome={"id": None}),
        [Way("id='id'", outcome={"id": "id"})],
    ),
    Case(
        "several endpoints",
        "holds several endpoints",
        TRIAL.but(data=lambda d: stacked(d).drop(columns="USUBJID")),
        [Way("Keep one's rows", data=overall_survival)],
    ),
    Case(
        "a misspelt event code",
        "never holds event_value",
        TRIAL.but(data=in_words, outcome={"event": "status", "event_value": ["Death", "Daeth"]}),
        [Way("remove it from event_value", outcome={"event_value": "Death"})],
    ),
    Case(
        "an unknown status",
        "a code for an unknown",
        TRIAL.but(data=with_cells("event", 9, 10), outcome={"event_value": 1}),
        [
            Way("missing='drop'", data=lambda d: d.replace({"event": {9: np.nan}}), missing="drop"),
            Way("a censoring code", data=lambda d: d.replace({"event": {9: 0}})),
        ],
    ),
    Case(
        "a censoring flag as the event",
        "is read with 1 as the event",
        TRIAL.but(data=lambda d: d.eval("CNSR = 1 - event"), outcome={"event": "CNSR"}),
        [
            Way("censored='CNSR'", outcome={"event": None, "censored": "CNSR"}),
            Way("event_value=1", data=lambda d: d.eval("CNSR = event"), outcome={"event_value": 1}),
        ],
    ),
    Case(
        "an event flag as censoring",
        "is read with 0 as the event",
        TRIAL.but(outcome={"event": None, "censored": "event"}),
        [
            Way("event='event'", outcome={"event": "event", "censored": None}),
            Way(
                "event_value=0",
                data=lambda d: d.eval("event = 1 - event"),
                outcome={"event": "event", "censored": None, "event_value": 0},
            ),
        ],
    ),
    Case(
        "large whole weights",
        "so they are taken as sampling weights",
        TRIAL.but(data=whole_weights(5, 9), weights="weight"),
        WEIGHT_TYPES,
    ),
    Case(
        "small whole weights",
        "are taken as counts of identical",
        TRIAL.but(data=whole_weights(1, 4), weights="weight"),
        WEIGHT_TYPES,
    ),
    mended_formula(
        "a sum of comparisons",
        "is 1, not 2, where both",
        "I((z > 0) + (x > 0))",
        {"put '1 *' before": "I(1 * (z > 0) + 1 * (x > 0))", "write |": "I((z > 0) | (x > 0))"},
    ),
    mended_formula(
        "a value that never occurs",
        "compares with a value that",
        "I((site == 'A') | (x > 0))",
        {"with its letter case": "I((site == 'a') | (x > 0))"},
    ),
    mended_formula(
        "a comparison with no number",
        "A comparison there is false",
        "I(log(z) > -1)",
        {"Rewrite it": "I(z > exp(-1))"},
    ),
    Case(
        "a natural spline beyond the data",
        "is extrapolated",
        TRIAL.but(incidence="cr(z, df=3, constraints='center')", then=far_out),
        [Way("within that range", then=lambda fit: fit.cure_probability({"z": 1}))],
    ),
    Case(
        "a cyclic spline beyond the data",
        "takes the fitted range as its cycle",
        TRIAL.but(incidence=CYCLE.format(""), then=far_out),
        [Way("lower_bound=", incidence=CYCLE.format(", lower_bound=-5, upper_bound=5"))],
    ),
]


@each_way(CASES)
def test_the_advice_leads_to_a_usable_fit(case, way):
    follow(case, way)
