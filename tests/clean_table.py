"""One small table, which every form of file must give."""

import pandas as pd

CLEAN = "id,exit,dose,cause\n1,6.5,none,3\n2,40,low,2\n3,-0.25,None,1\n"
VALUES = {
    "id": [1, 2, 3],
    "exit": [6.5, 40, -0.25],
    "dose": ["none", "low", "None"],
    "cause": [3, 2, 1],
}


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), pd.DataFrame(VALUES))
