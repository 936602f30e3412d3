import json
import os
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(
    os.environ.get("BAYESCURE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which the project may not hold a copy of."""
    if not (SHARED / "reference.json").exists():
        reason = "needs the real data in ../shared/data (or the folder in BAYESCURE_DATA)"
        if os.environ.get("CI"):
            pytest.fail(f"In CI this test may not skip: it {reason}")
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def real(shared):
    return lambda name: pd.read_csv(shared / f"{name}.csv")


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "reference.json").read_text())
