"""The process is left as it was found, whichever of two overlapping calls ends last."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import matplotlib
import pandas as pd
import pytest
import threadpoolctl

import bayescure as bc
from bayescure._process import ignoring, keeps_warning_filters, one_blas_thread
from bayescure.errors import collecting
from bayescure.reporting.report import blocks
from bayescure.results import table


def overlap(call, *, takes_turns=False):
    """Run ``call(pause)`` twice, so that the one to start first also ends first.

    If the call ``takes_turns``, the second must instead be kept out until the first has ended.
    """
    started, joined, ended = threading.Event(), threading.Event(), threading.Event()

    def wait_for_second():
        started.set()
        assert joined.wait(0.5 if takes_turns else 60) != takes_turns

    def first():
        try:
            call(wait_for_second)
        finally:
            started.set()
            ended.set()

    def second():
        started.wait()
        call(lambda: (joined.set(), ended.wait()))

    with ThreadPoolExecutor(2) as pool:
        for future in [pool.submit(first), pool.submit(second)]:
            future.result()


def within(context):
    def call(pause):
        with context():
            pause()

    return call


def thread_counts():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}


@contextmanager
def two_threads():
    """Set by a thread that then ends: until then, threadpoolctl 3.8 lets no other change them."""

    def limit(limits):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpoolctl.threadpool_limits, limits).result()

    before = threadpoolctl.threadpool_info()
    limit({"blas": 2})
    try:
        if 2 not in thread_counts().values():
            pytest.skip("needs a BLAS that can run two threads")
        yield
    finally:
        limit(before)


def test_blas_threads():
    with two_threads():
        before = thread_counts()
        with one_blas_thread():
            assert set(thread_counts().values()) == {1}
        assert thread_counts() == before
        overlap(within(one_blas_thread))
        assert thread_counts() == before


def test_matplotlibs_settings():
    with matplotlib.rc_context({"font.size": 17}):
        before = matplotlib.rcParams.copy()
        overlap(lambda pause: blocks.figure("", lambda ax: pause(), ""), takes_turns=True)
        assert dict.__eq__(matplotlib.rcParams, before)


def test_pandas_options():
    before = pd.get_option("display.float_format"), pd.get_option("display.max_columns")
    overlap(within(lambda: table._FOUR_DIGITS))
    assert (pd.get_option("display.float_format"), pd.get_option("display.max_columns")) == before


def test_an_ignored_warning_is_ignored_only_meanwhile():
    def call(pause):
        with ignoring(UserWarning, message="noise"):
            pause()
            warnings.warn("noise", stacklevel=1)

    before = list(warnings.filters)
    overlap(call)
    assert warnings.filters == before


@pytest.mark.parametrize("record", [False, True])
def test_a_librarys_filters_do_not_outlive_the_calls(record):
    def library():
        return warnings.catch_warnings(record=record, action="ignore")

    overlap(keeps_warning_filters(within(library)))
    with pytest.raises(UserWarning):  # The tests' own filter is back.
        warnings.warn("heard", stacklevel=1)


def test_a_filter_that_the_user_adds_meanwhile_stays():
    def call(pause):
        pause()
        warnings.filterwarnings("ignore", "mine")

    overlap(keeps_warning_filters(call))
    assert warnings.filters[0][1].pattern == "mine"


@pytest.mark.slow
def test_fits_and_files_in_several_threads(model, cohort, tmp_path):
    cohort[:200].to_excel(tmp_path / "cohort.xlsx", index=False)

    def work(seed):
        with collecting():
            fit = model.fit(seed=seed, draws=50, tune=50, chains=1, progress=False)
        fit.save(tmp_path / f"{seed}.nc")
        return repr(bc.load(tmp_path / f"{seed}.nc")), len(bc.read_table(tmp_path / "cohort.xlsx"))

    def state():
        return thread_counts(), list(warnings.filters), pd.get_option("display.float_format")

    alone = [work(seed) for seed in range(3)]
    with two_threads(), ThreadPoolExecutor(3) as pool:
        before = state()
        assert list(pool.map(work, range(3))) == alone
        assert state() == before
