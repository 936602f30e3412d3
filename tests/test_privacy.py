"""Subjects' data reach no more people, and no more files, than the user meant."""

import copy
import errno
import os
import pickle
import stat
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from cohorts import TIMES, trial
from typer.testing import CliRunner

import bayescure as bc
from bayescure._files import replacing
from bayescure._permissions import Permissions
from bayescure.checks import sensitivity
from bayescure.cli import app
from bayescure.errors import collecting
from bayescure.reporting.outputs import write_outputs

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@posix
@pytest.mark.parametrize("earlier", [0o600, 0o640, 0o664, 0o400])
def test_saving_over_a_file_keeps_its_mode(estimate, tmp_path, earlier):
    (path := tmp_path / "fit.nc").touch()
    path.chmod(earlier)
    estimate.save(path)
    assert mode(path) == earlier and bc.load(path).converged


@posix
def test_a_new_file_is_ordinary_and_a_replacement_private_until_it_is_whole(tmp_path):
    (tmp_path / "plain").touch()
    with replacing(tmp_path / "page") as temporary:
        temporary.write_text("first")
    assert mode(tmp_path / "page") == mode(tmp_path / "plain")
    with replacing(tmp_path / "page") as temporary:
        temporary.write_text("second")
        assert mode(temporary) == 0o600


@posix
def test_a_link_is_saved_through_and_a_pipe_is_left_alone(estimate, tmp_path):
    (vault := tmp_path / "vault").mkdir()
    (vault / "fit.nc").touch(0o600)
    (tmp_path / "fit.nc").symlink_to(vault / "fit.nc")
    estimate.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").is_symlink() and bc.load(vault / "fit.nc").converged
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="a device or a pipe"):
        estimate.save(tmp_path / "pipe")


@posix
@pytest.mark.parametrize("allowed", [True, False])
def test_a_groups_rights_never_pass_to_another_group(tmp_path, monkeypatch, allowed):
    (path := tmp_path / "new").touch()
    asked = []

    def chown(_, owner, group):
        asked.append(group)
        if not allowed:
            raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "chown", chown)
    other = path.stat().st_gid + 1
    Permissions(0o640, os.geteuid(), other, None).give_to(path)
    assert other in asked and mode(path) == (0o640 if allowed else 0o600)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's access lists")
def test_an_access_list_is_kept(tmp_path, monkeypatch):
    """It is kept in a dict here, since not every disk has them."""
    (path := tmp_path / "page").touch()
    lists = {path: b"one colleague may read"}
    monkeypatch.setattr(os, "getxattr", lambda file, _: lists.get(file))
    monkeypatch.setattr(os, "setxattr", lambda file, _, value: lists.update({file: value}))
    with replacing(path) as temporary:
        temporary.write_text("second")
    assert lists[temporary] == lists[path]


@posix
def test_a_rerun_keeps_the_modes_of_all_three_outputs(estimate, tmp_path):
    write_outputs(estimate, tmp_path, lambda folder: (folder / "report.html").write_text("first"))
    for path in tmp_path.iterdir():
        path.chmod(0o600)
    write_outputs(estimate, tmp_path, lambda folder: (folder / "report.html").write_text("second"))
    assert [mode(path) for path in tmp_path.iterdir()] == [0o600] * 3


@posix
def test_the_owner_and_the_group_are_kept(tmp_path):
    """Root may give a file to anyone, and another user to any of their own groups."""
    (path := tmp_path / "page").touch()
    owners = os.geteuid(), max([os.getegid(), *os.getgroups()])
    with suppress(OSError):
        os.chown(path, *((4321, 4321) if os.geteuid() == 0 else owners))
    before = path.stat()
    with replacing(path) as temporary:
        temporary.write_text("second")
    assert (path.stat().st_uid, path.stat().st_gid) == (before.st_uid, before.st_gid)


@posix
def test_outputs_that_take_the_place_of_links_are_private(estimate, tmp_path):
    (vault := tmp_path / "vault").mkdir(0o700)
    (out := tmp_path / "out").mkdir()
    for name in ("fit.nc", "summary.csv", "report.html"):
        (vault / name).write_text("earlier")
        (vault / name).chmod(0o644)
        (out / name).symlink_to(vault / name)
    write_outputs(estimate, out, lambda folder: (folder / "report.html").write_text("second"))
    assert [mode(path) for path in out.iterdir()] == [0o600] * 3
    assert {path.read_text() for path in vault.iterdir()} == {"earlier"}


@posix
def test_a_new_report_is_no_more_open_than_its_fit(estimate, tmp_path, monkeypatch):
    def write_page(_, path, **options):
        with replacing(path) as temporary:
            temporary.write_text("page")
        return path

    write_outputs(estimate, tmp_path, None)
    (tmp_path / "fit.nc").chmod(0o600)
    write_outputs(estimate, tmp_path, lambda folder: write_page(None, folder / "report.html"))
    assert mode(tmp_path / "report.html") == 0o600
    (tmp_path / "report.html").unlink()
    (tmp_path / "before").touch()
    monkeypatch.setattr(bc, "report", write_page)
    assert CliRunner().invoke(app, ["report", str(tmp_path / "fit.nc")]).exit_code == 0
    (tmp_path / "after").touch()
    assert mode(tmp_path / "report.html") == 0o600
    assert mode(tmp_path / "after") == mode(tmp_path / "before")


def test_what_a_warning_quotes_from_the_file_is_not_kept(tmp_path):
    frame = trial(100).assign(surname="Secrét", dose=["Secret", *(f"{k},5" for k in range(99))])
    text = "Export for Dr Secret\n\n" + frame.to_csv(index=False, sep=";", decimal=",")
    (tmp_path / "cohort.csv").write_text(text, "cp1252")
    with pytest.warns(bc.DataWarning) as caught:
        data = bc.read_table(tmp_path / "cohort.csv")
    assert ["Secr" in str(each.message) for each in caught] == [True] * 3
    fit = bc.MixtureCure(data, TIMES, incidence="x").npmle()
    fit.save(tmp_path / "fit.nc")
    assert sum("[not kept]" in str(note) for note in fit.warnings) == 3
    assert b"Secr" not in pickle.dumps(fit) + (tmp_path / "fit.nc").read_bytes()


@pytest.fixture
def data():
    frame = trial(300).assign(high=lambda d: 1 * (d["z"] > 0), w=1.0)
    frame["surname"] = [f"Secret{i}" for i in range(len(frame))]
    frame["cause"] = frame["event"] * (1 + frame.index % 2)
    frame.attrs["contact"] = "Secret"
    return frame


@pytest.mark.slow
def test_no_pickle_holds_an_unused_column(data):
    model = bc.MixtureCure(data, TIMES, incidence="x")
    outcome = bc.Outcome("time", "cause", event_value=1)
    with collecting():
        first = bc.PromotionTimeCure(data, outcome, risk="x")
        risks = bc.CompetingRisks({"a": first, "b": first.with_event(2)})
        fits = [model.npmle(), model.fit(seed=1, draws=100, progress=False), risks.npmle()]
        fits += [bc.pool([fits[0], model.npmle()]), model.prior_predictive(draws=20)]
    for each in (model, risks, *fits):
        assert b"Secret" not in pickle.dumps(each)
    for fit in fits:
        assert pickle.loads(pickle.dumps(fit)).summary().equals(fit.summary())


def test_only_a_pickle_loses_the_other_columns(data):
    fit = bc.MixtureCure(data, TIMES, incidence="x").npmle()
    restored = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit))))
    assert restored.standardised(by="x").equals(fit.standardised(by="x"))
    assert copy.deepcopy(fit).standardised(by="high").equals(fit.standardised(by="high"))
    with pytest.raises(bc.ModelError, match="pickled one"):
        restored.standardised(by="high")


def test_a_pickled_model_still_gives_its_other_causes(data):
    outcome, labels = bc.Outcome("time", "cause", event_value=1), {"columns": {"high": "High"}}
    with collecting():
        model = bc.PromotionTimeCure(data, outcome, risk="x", weights="w", labels=labels)
        ours, theirs = (m.with_event(2).npmle() for m in (model, pickle.loads(pickle.dumps(model))))
    assert ours.summary().equals(theirs.summary())


@pytest.mark.parametrize("option", [{"resolution": 0.25}, {"id": "number"}])
def test_causes_that_were_pickled_apart_can_be_joined(data, option):
    data = data.assign(time=np.ceil(4 * data["time"]) / 4, number=data.index, start=0.0)
    with collecting():
        models = {
            risk: bc.PromotionTimeCure(
                data,
                bc.Outcome("time", "cause", event_value=code, entry="start", **option),
                risk=risk,
            )
            for code, risk in enumerate(["x", "z"], 1)
        }
        restored = {name: pickle.loads(pickle.dumps(model)) for name, model in models.items()}
        ours, theirs = (bc.CompetingRisks(each).npmle() for each in (models, restored))
    assert ours.summary().equals(theirs.summary())


def test_a_pickle_with_the_older_source_still_groups(data):
    model = bc.MixtureCure(data, TIMES, incidence="x")
    wanted, cohort = model.npmle().standardised(by="high"), model._problem.cohort
    vars(cohort)["source"] = cohort.source.frame, cohort.source.rows
    assert pickle.loads(pickle.dumps(model)).npmle().standardised(by="high").equals(wanted)


def test_a_users_estimand_can_group_by_any_column_in_a_worker(data, monkeypatch):
    def through_a_pickle(function, tasks, **_):
        return [function(pickle.loads(pickle.dumps(task))) for task in tasks]

    monkeypatch.setattr(sensitivity, "run_tasks", through_a_pickle)
    estimands = {"high": lambda fit: fit.standardised(by="high", draws=True)[..., 0]}
    wider = {"wider": {"incidence:x": bc.Prior("Normal", sigma=5)}}
    with collecting():
        fit = bc.MixtureCure(data, TIMES, incidence="x").fit(seed=1, draws=100, progress=False)
        found = bc.prior_sensitivity(fit, wider, estimands=estimands, progress=False)
    assert np.isfinite(found.table.loc["high", "estimate"]).all()


def test_editing_the_data_afterwards_changes_nothing(data):
    array = data[["time", "event", "x", "z", "high", "w"]].to_numpy(float, copy=True)
    frame = pd.DataFrame(array, columns=["time", "event", "x", "z", "high", "w"], copy=False)
    model = bc.MixtureCure(frame, TIMES, incidence="x + z", weights="w")
    fit = model.npmle()

    def results():
        return [fit.standardised(by="high"), fit.contrast("x"), model.npmle().summary()]

    before = results()
    frame.loc[frame["z"] < 1, "high"] = 0
    array[:] = 1
    del frame["high"]
    for one, other in zip(before, results(), strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
