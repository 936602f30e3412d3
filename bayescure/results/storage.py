"""The saved-fit format, described in docs/saved-fits.md. Nothing in a file is executed."""

from __future__ import annotations

import hashlib
import io
import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescure import errors
from bayescure._files import replacing
from bayescure._locks import is_locked
from bayescure.core.backend import NUMPY
from bayescure.core.baselines import BASES
from bayescure.core.coefficients import coefficients
from bayescure.core.convergence import parameter_draws
from bayescure.core.entry_units import EntryUnits
from bayescure.core.fits import Group, Optimum, Sample
from bayescure.core.layout import layout_of, unpack
from bayescure.core.priors.axes import Axes
from bayescure.core.priors.prior import prior_from_plain, prior_to_plain
from bayescure.core.problem import Problem
from bayescure.core.specification import from_plain, to_plain
from bayescure.data.cohort import Cohort
from bayescure.data.design import restore_design
from bayescure.data.event_codes import Code, other_causes
from bayescure.data.observations import Observations
from bayescure.errors import CureWarning, DataError, ModelError

FORMAT_VERSION = 6
_NOT_FINITE = "$float"
"""JSON has no infinity or NaN, so the header holds, say, {"$float": "Infinity"}."""
_ROW_FIELDS = ("entry", "lower", "upper", "kind")
Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


def _coefficients(fit: Sample | Optimum) -> dict[tuple[str, str], np.ndarray]:
    problem = fit.problem
    if isinstance(fit, Sample):
        return coefficients(NUMPY, problem, parameter_draws(problem, fit.points))
    return coefficients(NUMPY, problem, unpack(layout_of(problem), fit.point[None]))


def _matrix(fit: Sample | Optimum) -> np.ndarray:
    rows = fit.points[..., 0].size if isinstance(fit, Sample) else 1
    return np.column_stack([np.empty((rows, 0)), *_coefficients(fit).values()])


def _pack(fit: Sample | Optimum | Group) -> tuple[dict[str, Any], Variables]:
    if isinstance(fit, Group):
        header: dict[str, Any] = {"result": fit.kind, "weights": fit.weights, "members": {}}
        header |= {"weighs_every_cause": fit.weighs_every_cause, "cause": fit.cause}
        arrays: Variables = {}
        for k, covariance in enumerate(fit.covariances or ()):
            arrays[f"joint{k}_covariance"] = (f"joint{k}_row", f"joint{k}_column"), covariance
        for k, (name, member) in enumerate(fit.members.items()):
            header["members"][name], own = _pack(member)
            for key, (dimensions, values) in own.items():
                arrays[f"fit{k}_{key}"] = tuple(f"fit{k}_{each}" for each in dimensions), values
        return header, arrays
    header, arrays = _pack_problem(fit.problem)
    header |= {"settings": fit.settings, "fit_warnings": _pack_notes(fit.notes)}
    header["coefficients"] = list(_coefficients(fit))
    arrays["coefficients"] = ("sample", "coefficient"), _matrix(fit)
    if isinstance(fit, Sample):
        header["result"] = "posterior"
        arrays["points"] = ("chain", "draw", "variable"), fit.points
        for name, values in fit.statistics.items():
            arrays[f"sampler_{name}"] = ("chain", "draw"), values.astype(float)
    else:
        header |= {"result": "estimate", "converged": fit.converged}
        arrays["log_likelihood"] = (), np.array(fit.log_likelihood)
        arrays["point"] = ("parameter",), fit.point
        arrays["covariance"] = ("parameter", "other_parameter"), fit.covariance
        arrays["history"] = ("iteration",), fit.history
    return header, arrays


def write(path: str | os.PathLike[str], fit: Sample | Optimum | Group) -> None:
    import xarray as xr

    header, arrays = _pack(fit)
    text = _to_json(header)
    checksum = _checksum(text, {name: values for name, (_, values) in arrays.items()})
    attrs = {"format": "bayescure", "format_version": FORMAT_VERSION}
    dataset = xr.Dataset(arrays, attrs=attrs | {"header": text, "sha256": checksum})
    # HDF5 crashes the interpreter if a write of its own fails, so it never meets the disk.
    content = _Buffer()
    dataset.to_netcdf(content, engine="h5netcdf")
    with replacing(path) as temporary:
        # Not getbuffer(): Python 3.12 crashes on collecting a view that a traceback has kept.
        temporary.write_bytes(content.getvalue())


class _Buffer(io.BytesIO):
    def close(self) -> None:
        """Some releases of xarray close what they write to."""


def _to_json(header: dict[str, Any]) -> str:
    lenient = json.dumps(header, default=lambda scalar: scalar.item())
    tagged = json.loads(lenient, parse_constant=lambda word: {_NOT_FINITE: word})
    return json.dumps(tagged, allow_nan=False)


def _untagged(value: dict[str, Any]) -> Any:
    return float(value[_NOT_FINITE]) if value.keys() == {_NOT_FINITE} else value


def _load_dataset(path: Path) -> Any:
    """From a copy in memory, which another program's HDF5 lock does not stop."""
    import xarray as xr

    try:
        if not path.is_file():
            raise DataError(f"There is no file {path}.")
        content = io.BytesIO(path.read_bytes())
    except OSError as error:
        raise DataError(
            f"{path} cannot be opened ({error.strerror}). Check its permissions; if another "
            "program has it locked, close that program."
        ) from None
    try:
        return xr.load_dataset(content, engine="h5netcdf", decode_cf=False, phony_dims="sort")
    except MemoryError:
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception.
        raise _unreadable(path, "damaged, or is not a saved fit: it is not netCDF") from error


def _unreadable(path: Path, otherwise: str) -> DataError:
    """A file that is being written looks damaged until its writer has closed it."""
    if is_locked(path):
        return DataError(
            f"{path} is locked by another program, which may be writing it. Close that program, "
            "and try again."
        )
    return DataError(f"{path} is {otherwise}.")


def read(path: str | os.PathLike[str]) -> Sample | Optimum | Group:
    path = Path(path).expanduser()
    dataset = _load_dataset(path)
    if str(dataset.attrs.get("format")) != "bayescure":
        raise DataError(f"{path} is a netCDF file, but not a fit saved by bayescure.")
    version = dataset.attrs.get("format_version")
    if isinstance(version, np.integer | int) and version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this bayescure reads up to "
            f"{FORMAT_VERSION}. Upgrade bayescure to open it."
        )
    arrays = {str(name): variable.to_numpy() for name, variable in dataset.data_vars.items()}
    text = str(dataset.attrs.get("header"))
    if dataset.attrs.get("sha256") != _checksum(text, arrays):
        raise _unreadable(path, "damaged: its checksum does not match. Restore it, or refit")
    try:
        header = json.loads(text, object_hook=_untagged)
        return _unpack(_from_format_1(header, arrays) if version == 1 else header, arrays, path)
    except (DataError, ModelError):
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(f"{path} is damaged: its contents do not form a fit.") from error


def _unpack(
    header: dict[str, Any], arrays: dict[str, np.ndarray], path: Path
) -> Sample | Optimum | Group:
    if "members" in header:
        each = enumerate(header["members"].items())
        members = {
            name: _unpack(own, _with_prefix(arrays, f"fit{k}_"), path) for k, (name, own) in each
        }
        joint = [
            arrays[key] for k in range(len(arrays)) if (key := f"joint{k}_covariance") in arrays
        ]
        weighs = header.get("weighs_every_cause", False)
        return Group(
            header["result"], members, header["weights"], joint or None, weighs, header.get("cause")
        )
    fit = _unpack_fit(header, arrays)
    if not np.allclose(_matrix(fit), arrays["coefficients"], equal_nan=True):
        raise DataError(f"{path} is damaged: its parameters do not give its coefficients.")
    return fit


def _checksum(header: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        values = arrays[name]
        digest.update(name.encode() + values.astype(values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def _pack_notes(notes: tuple[CureWarning, ...]) -> list[tuple[str, str]]:
    return [(type(note).__name__, str(note)) for note in notes]


def _unpack_notes(notes: list[list[str]]) -> tuple[CureWarning, ...]:
    kinds = {
        n: k for n, k in vars(errors).items() if isinstance(k, type) and issubclass(k, Warning)
    }
    return tuple(kinds[kind](message) for kind, message in notes)  # type: ignore[misc]


def _pack_problem(problem: Problem) -> tuple[dict[str, Any], Variables]:
    cohort, rows = problem.cohort, problem.observations
    per_subject = {name: getattr(rows, name) for name in _ROW_FIELDS} | {"weight": cohort.weights}
    if cohort.background is not None:
        per_subject["background"] = cohort.background
    if cohort.subjects is not None:
        per_subject["subject_number"] = cohort.subjects
    levels = {}
    for i, (name, column) in enumerate(cohort.covariates.items()):
        categorical = isinstance(column.dtype, pd.CategoricalDtype)
        levels[name] = list(column.cat.categories) if categorical else None
        per_subject[f"covariate_{i}"] = (column.cat.codes if categorical else column).to_numpy()
    index, labels = cohort.covariates.index, None
    if index.dtype.kind in "iuf":
        per_subject["label"] = index.to_numpy()
    else:
        labels = list(map(str, index))
    arrays: Variables = {name: (("subject",), values) for name, values in per_subject.items()}
    if cohort.lives is not None:
        arrays["lives"] = ("subject", "life_table_place"), cohort.lives
    basis: dict[str, Any] = {"kind": problem.basis.kind}
    for field in fields(problem.basis):
        value = getattr(problem.basis, field.name)
        if isinstance(value, np.ndarray):
            arrays[f"basis_{field.name}"] = (f"{field.name}_index",), value
        else:
            basis[field.name] = value
    header = {
        "specification": to_plain(problem.specification),
        "rows": {f.name: getattr(rows, f.name) for f in fields(rows) if f.name not in _ROW_FIELDS},
        "labels": labels,
        "covariates": levels,
        "designs": {part: asdict(design) for part, design in problem.designs.items()},
        "axes": {part: asdict(axes) for part, axes in problem.axes.items()},
        "entry_units": asdict(problem.entry_units),
        "sums_exactly": problem.sums_exactly,
        "counted": cohort.counted,
        "basis": basis,
        "priors": {name: prior_to_plain(prior) for name, prior in problem.priors.items()},
        "data_warnings": _pack_notes(problem.notes),
    }
    return header, arrays


def _with_prefix(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}


def _unpack_problem(header: dict[str, Any], arrays: dict[str, Any]) -> Problem:
    columns = {}
    for i, (name, levels) in enumerate(header["covariates"].items()):
        columns[name] = arrays[f"covariate_{i}"]
        if levels is not None:
            columns[name] = pd.Categorical.from_codes(columns[name], pd.Index(levels, dtype=object))
    covariates = pd.DataFrame(columns, pd.Index(arrays.get("label", header["labels"])))
    tallies = _with_other_causes(header["rows"])
    rows = Observations(**{name: arrays[name] for name in _ROW_FIELDS}, **tallies)
    cohort = Cohort(
        rows,
        covariates,
        arrays["weight"],
        arrays.get("background"),
        header["counted"],
        None,
        arrays.get("subject_number"),
        arrays.get("lives"),
    )
    designs = {
        part: restore_design(design, covariates) for part, design in header["designs"].items()
    }
    encoded = {part: design.encode(covariates) for part, design in designs.items()}
    for part, each in encoded.items():
        if not np.allclose(np.average(each.matrix, axis=0, weights=cohort.weights), 0, atol=1e-6):
            raise DataError(
                f"The installed formulaic encodes the saved {part} formula differently from the "
                f"version that wrote it ({header['settings']['versions']['formulaic']})."
            )
    basis = dict(header["basis"])
    return Problem(
        from_plain(header["specification"]),
        cohort,
        designs,
        encoded,
        BASES[basis.pop("kind")](**basis, **_with_prefix(arrays, "basis_")),
        {name: prior_from_plain(prior) for name, prior in header["priors"].items()},
        _unpack_notes(header["data_warnings"]),
        {part: Axes(**axes) for part, axes in header["axes"].items()},
        EntryUnits(**header.get("entry_units", {})),
        header.get("sums_exactly", True),
    )


def _with_other_causes(tallies: dict[str, Any]) -> dict[str, Any]:
    """Before format 5 a code was stored only as text, such as ``status = 'dead'``."""
    if "other_causes" in tallies:
        return tallies
    codes = {}
    for text in tallies.get("censoring_codes", ()):
        column, _, value = text.rpartition(" = ")
        codes[text] = Code(column, value.strip("'"))
    found = other_causes(list(codes.values()))
    return tallies | {"other_causes": [text for text, code in codes.items() if str(code) in found]}


def _from_format_1(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Its priors were on the coefficients themselves. Every other new field has a default."""
    axes = {
        part: {"projections": [], "units": design["scale"], "discrete": design["two_valued"]}
        for part, design in header["designs"].items()
    }
    # A sandwich or a bootstrap took any weights as sampling weights.
    weights, robust = (
        arrays["weight"],
        header["settings"].get("variance") in ("sandwich", "bootstrap"),
    )
    counted = (weights == 1).all() or ((weights % 1 == 0).all() and not robust)
    return header | {"axes": axes, "counted": bool(counted)}


def _unpack_fit(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Sample | Optimum:
    problem, settings = _unpack_problem(header, arrays), header["settings"]
    notes = _unpack_notes(header["fit_warnings"])
    if header["result"] == "posterior":
        statistics = _with_prefix(arrays, "sampler_")
        for name, kind in {"diverging": bool, "depth": np.uint64, "n_steps": np.uint64}.items():
            if name in statistics:
                statistics[name] = statistics[name].astype(kind)
        return Sample(problem, arrays["points"], statistics, settings, notes)
    return Optimum(
        problem,
        arrays["point"],
        arrays["covariance"],
        float(arrays["log_likelihood"]),
        header["converged"],
        settings,
        arrays["history"],
        notes,
    )
