"""A caption says when the cure fraction that it gives rests on hardly anyone."""

import numpy as np
import pytest

import bayescure as bc
from bayescure.errors import collecting


def caption(outlasting, method):
    times = np.append(np.linspace(0.1, 5, 60), np.linspace(6, 9, outlasting))
    events = (times <= 5) & (np.arange(len(times)) % 3 != 0)
    with collecting():
        fit = getattr(bc.MixtureCure({"t": times, "d": events}, bc.Outcome("t", "d")), method)()
        return fit.standardised().attrs["caption"]


@pytest.mark.parametrize("method", ["npmle", "map"])
def test_few_past_the_last_event_are_counted_and_no_plateau_is_claimed(method):
    assert "not identified: nobody is followed that far" in caption(0, method)
    few = caption(3, method)
    assert "barely identified: only 3 subjects are" in few and "plateau" not in few
    assert "identified" not in caption(30, method)
