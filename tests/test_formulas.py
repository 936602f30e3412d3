"""Formulas: what they accept, what they refuse, and that they are frozen."""

import numpy as np
import pandas as pd
import pytest

from bayescure.data.design import freeze_design


@pytest.mark.parametrize(
    ("formula", "level"),
    [
        ("C(arm, Treatment('placebo'))", "placebo"),
        ("C(arm, contr.treatment(base='low'))", "low"),
        ("C(arm, levels=['placebo', 'low', 'high'])", "placebo"),
        ("C(arm, Treatment('low'), levels=['placebo', 'low', 'high'])", "low"),
        ("C(arm)", None),
        ("arm", None),
    ],
)
def test_the_reference_is_the_level_without_a_coefficient(formula, level):
    data = pd.DataFrame({"arm": pd.Categorical(["high", "low", "placebo"] * 2)})
    design, _ = freeze_design("risk", formula, data, np.ones(6))
    assert design.reference("arm") == level
    assert not any(name.endswith(f"[T.{level or 'high'}]") for name in design.names)
