"""Saved fits: exact round trips, files from other stacks, and damage."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import ENTERED, TIMES, build, piao, trial

import bayescure as bc
from bayescure.results import storage

SAVED = Path(__file__).parent / "saved"


def assert_same(one, other, newdata):
    assert repr(one) == repr(other)
    assert one.settings == other.settings
    for ask in (
        lambda fit: fit.summary(),
        lambda fit: fit.survival(newdata, [0.5, 7]),
        lambda fit: fit.cure_probability(),
    ):
        pd.testing.assert_frame_equal(ask(one), ask(other), check_exact=True)


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    return bc.load(folder / "fit.nc")


def test_a_loaded_posterior_is_the_saved_one(posterior, cohort, tmp_path):
    loaded = reloaded(posterior, tmp_path)
    assert_same(loaded, posterior, cohort[:3])
    for group in ("posterior", "sample_stats", "log_likelihood"):
        assert loaded.idata[group].equals(posterior.idata[group])


@pytest.mark.parametrize(
    ("family", "method", "formula", "options"),
    [
        ("mixture", "npmle", "stage + bs(z, df=3)", {}),
        ("mixture", "mle", "x + poly(z, 2)", {"link": "probit", "baseline": bc.Weibull()}),
        ("promotion", "mle", "C(x) * scale(z)", {"weights": "w", "background_hazard": "rate"}),
        ("promotion", "npmle", "cr(z, df=3, constraints='center')", {}),
        ("promotion", "mle", "1", {"baseline": bc.Piecewise(knots=[1, 2])}),
    ],
)
def test_a_loaded_estimate_is_the_saved_one(family, method, formula, options, tmp_path):
    data = trial(400).assign(w=lambda d: 1 + d.index % 3 / 2, rate=0.01)
    data["stage"] = pd.Categorical.from_codes(data.index % 3, ["früh", "<b>", "a"])
    fit = getattr(build(family, data.rename("P{}".format), TIMES, formula, **options), method)()
    assert_same(reloaded(fit, tmp_path), fit, data[4:6])


def test_an_entry_model_and_warnings_are_saved(tmp_path):
    fit = build("mixture", piao(200, "weibull"), ENTERED, entry_model="weibull").npmle("ghost")
    assert_same(reloaded(fit, tmp_path), fit, piao(2))
    with pytest.warns(bc.IdentifiabilityWarning):
        failed = build("mixture", trial(100).query("event"), TIMES, "x").npmle()
    loaded = reloaded(failed, tmp_path)
    assert not loaded.converged
    assert list(map(repr, loaded.warnings)) == list(map(repr, failed.warnings))


@pytest.mark.parametrize("name", json.loads((SAVED / "expected.json").read_text()))
def test_fits_saved_in_every_format_and_on_both_stacks_still_open(name):
    """Never regenerate these files: add new ones, with tests/saved/write.py."""
    fit, expected = bc.load(SAVED / name), json.loads((SAVED / "expected.json").read_text())[name]
    found = fit.survival({"x": 1, "z": 0.25, "stage": "II"}, [0.5, 2])
    np.testing.assert_allclose(
        found[["estimate", "lower", "upper"]], expected["survival"], rtol=1e-7
    )
    np.testing.assert_allclose(fit.summary()["se"], expected["se"], rtol=1e-7)
    contrast = fit.contrast("x", **{"cause": "a"} if "competing" in name else {})
    np.testing.assert_allclose(contrast["estimate"], expected["contrast"], rtol=1e-7)


def rewritten(path, change):
    dataset = xr.load_dataset(path, engine="h5netcdf")
    change(dataset)
    dataset.to_netcdf(path, engine="h5netcdf")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_text("part,term"), "not a saved fit"),
        (lambda path: path.unlink(), "There is no file"),
        (lambda path: rewritten(path, lambda d: d.attrs.clear()), "not a fit saved by bayescure"),
        (lambda path: rewritten(path, lambda d: d.attrs.update(format_version=99)), "Upgrade"),
        (
            lambda path: rewritten(path, lambda d: d.update({"point": d["point"] + 1e-9})),
            "checksum",
        ),
    ],
)
def test_a_damaged_or_newer_file_is_named(estimate, tmp_path, spoil, message):
    estimate.save(tmp_path / "fit.nc")
    spoil(tmp_path / "fit.nc")
    with pytest.raises(bc.DataError, match=message):
        bc.load(tmp_path / "fit.nc")


def test_a_saved_formula_is_not_code(estimate, tmp_path):
    def edit(dataset):
        code = f"I(open('{(tmp_path / 'written').as_posix()}', 'w'))"
        dataset.attrs["header"] = text = dataset.attrs["header"].replace("exposed + age", code)
        dataset.attrs["sha256"] = storage._checksum(
            text, {k: v.to_numpy() for k, v in dataset.items()}
        )

    estimate.save(tmp_path / "fit.nc")
    rewritten(tmp_path / "fit.nc", edit)
    with pytest.raises(bc.ModelError, match="may use only"):
        bc.load(tmp_path / "fit.nc")
    assert not (tmp_path / "written").exists()


def test_an_interrupted_save_leaves_the_old_file_whole(estimate, tmp_path, monkeypatch):
    def interrupted(path, _):
        path.write_text("half")
        raise KeyboardInterrupt

    estimate.save(tmp_path / "fit.nc")
    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        estimate.save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert bc.load(tmp_path / "fit.nc").converged
