"""What the tests of life tables share: a woman and a man of 70, and their survival."""

import pytest
from published import rate, survival

import bayescure as bc
from bayescure.errors import collecting

BOTH = {"age": 70, "sex": ["female", "male"], "on": "2001-06-01"}


def read_text(folder, text, encoding="utf-8"):
    """Reads a file's text, whose title gives a warning."""
    (folder / "rates.txt").write_text(text, encoding=encoding)
    with collecting():
        return bc.read_table(folder / "rates.txt")


def ten_years(rates, people=BOTH):
    table = rates if isinstance(rates, bc.LifeTable) else bc.LifeTable(rates, date="on")
    return table.expected_survival(people, 10)["survival"].tolist()


def right(year=2000):
    return pytest.approx([survival("female", year), survival("male", year)], rel=1e-9)


def side_by_side(head):
    rows = (f"{a},{rate('male', a)},0.5,{rate('female', a)},0.5\n" for a in range(101))
    return f"{head}\n{''.join(rows)}"
