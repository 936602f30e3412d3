"""Simulated death rates, written in the layouts in which real ones are published."""

import numpy as np
import openpyxl
import pandas as pd

AGES, YEARS = np.arange(111), (2000, 2001)
SCALE = {"female": 1.0, "male": 1.5, "total": 1.25}
MODIFIED = "\tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)"


def rate(sex, age, year=2000):
    return np.round(4e-5 * SCALE[sex] * np.exp(0.085 * age) * 0.9 ** (year - 2000), 6)


def survival(sex, year=2000):
    """For ten years from age 70, at one year's rates."""
    return np.exp(-rate(sex, np.arange(70, 80), year).sum())


def long_table():
    sex, age = np.repeat(["female", "male"], len(AGES)), np.tile(AGES, 2)
    return pd.DataFrame({"sex": sex, "age": age, "rate": [*map(rate, sex, age)]})


def _bands(width):
    if width == 1:
        return [(age, str(age)) for age in AGES[:-1]] + [(110, "110+")]
    later = [(age, f"{age}-{age + 4}") for age in range(5, 110, 5)]
    return [(0, "0"), (1, "1-4"), *later, (110, "110+")]


def _aligned(title, rows):
    return f"{title}\n\n" + "".join("".join(f"{c:>13}" for c in row) + "\n" for row in rows)


def hmd_rates(width=1, years=YEARS, title=f"Utopia, Death rates (period 1x1), {MODIFIED}"):
    rows = [["Year", "Age", "Female", "Male", "Total"]]
    for year in years:
        for age, band in _bands(width):
            rates = [f"{rate(sex, age, int(str(year)[:4])):.6f}" for sex in SCALE]
            rows.append([year, band, *(rates if age < 109 else [".", "0.000000", "."])])
    return _aligned(title, rows)


def hmd_life_table(sex, width=1, years=YEARS):
    rows = [["Year", "Age", "mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]]
    for year in years:
        for age, band in _bands(width):
            m = rate(sex, age, int(str(year)[:4]))
            rest = [0.5, 1000 - age, 7, 990 - age, 90000 - age, f"{(111 - age) * 0.7:.2f}"]
            rows.append([year, band, f"{m:.6f}", f"{m / (1 + m / 2):.5f}", *rest])
    who = {"female": "Females", "male": "Males", "total": "Total"}[sex]
    return _aligned(f"Utopia, Life tables (period {width}x1), {who}{MODIFIED}", rows)


def ons_rows(older=False):
    """The older sheets have one column of ages, called x."""

    def block(sex, age):
        m = float(rate(sex, age))
        return [m, round(m / (1 + m / 2), 6), 100000.5 - 900 * age, 25.5, 80.25 - 0.7 * age]

    names, title = ["mx", "qx", "lx", "dx", "ex"], [["Simulated national life tables"], ["Notes"]]
    if older:
        head = [["Age", "Males", *[None] * 5, "Females"], ["x", *names, None, *names]]
        body = [[age, *block("male", age), None, *block("female", age)] for age in range(101)]
    else:
        head = [["Males", *[None] * 6, "Females"], ["age", *names, None, "age", *names]]
        body = [[age, *block("male", age), None, age, *block("female", age)] for age in range(101)]
    return [*title, *head, *body]


def write_ons(path, older=False):
    book = openpyxl.Workbook()
    book.active.append(["Contents"])
    sheet = book.create_sheet("2000-2002")
    for row in ons_rows(older):
        sheet.append(row)
    book.save(path)
    return path


def popmort():
    """Sex is 1 for men and 2 for women."""
    rows = [
        (year, code, age, np.exp(-rate(sex, age, year)))
        for year in YEARS
        for code, sex in enumerate(["male", "female"], 1)
        for age in range(100)
    ]
    return pd.DataFrame(rows, columns=["_year", "sex", "_age", "prob"])


def write_manual_files(folder):
    """Those that docs/life-tables.md reads."""
    (folder / "Mx_1x1.txt").write_text(hmd_rates())
    (folder / "fltper_1x1.txt").write_text(hmd_life_table("female"))
    (folder / "mltper_1x1.txt").write_text(hmd_life_table("male"))
    write_ons(folder / "national.xlsx")
    popmort().to_stata(folder / "popmort.dta", write_index=False)
