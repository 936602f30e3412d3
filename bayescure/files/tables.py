"""Read a data file, whatever program saved it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayescure._public import public
from bayescure.errors import DataError, collecting, emit
from bayescure.files import statistical_files, typed_files
from bayescure.files.delimited import split_delimited
from bayescure.files.extraction import extract_table
from bayescure.files.quotations import unquoted
from bayescure.files.text import decode_text
from bayescure.files.workbooks import read_sheet

_TEXT, _EXCEL, _PARQUET, _TRANSPORT = "delimited text", "Excel", "Parquet", "SAS transport"
_BY_SIGNATURE = {
    b"PK\x03\x04": _EXCEL,
    b"PAR1\x15": _PARQUET,
    b"<stata_dta>": "Stata",
    b"HEADER RECORD*******LIB": _TRANSPORT,
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
}
_BY_SUFFIX = {
    ".xlsx": _EXCEL,
    ".xlsm": _EXCEL,
    ".parquet": _PARQUET,
    ".pq": _PARQUET,
    ".dta": "Stata",
    ".sas7bdat": "SAS",
    ".xpt": _TRANSPORT,
    ".sav": "SPSS",
    ".zsav": "SPSS",
    ".por": "SPSS portable",
}
_UNSUPPORTED = {
    **dict.fromkeys([".zip", ".gz", ".bz2", ".xz", ".7z"], "Unpack it first"),
    **dict.fromkeys([".ods", ".xlsb", ".numbers"], "Save it as xlsx or CSV"),
    **dict.fromkeys([".rds", ".rda", ".rdata", ".json"], "Export the data as CSV"),
}
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


@public
def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    r"""Read delimited text, or an xlsx, Parquet, Stata, SAS or SPSS file.

    Parameters
    ----------
    path
        A local file. All formats but delimited text and Parquet need the ``files`` extra.
    sheet
        A workbook's sheet or a SAS transport file's data set, by name or position from 0.
        Needed if there are several.
    encoding
        The encoding of a text, Stata, SAS or SPSS file. A byte-order mark overrides it.
    separator
        The character between the fields of a text file. Detected by default.
    decimal
        ``"."`` or ``","``; the other then groups thousands. Detected by default.

    Returns
    -------
    pandas.DataFrame
        Indexed by where each row is in the file, so that later errors point there:
        ``line`` for text, ``row`` for a workbook, ``record`` (from 1) for the rest.
        A column with any cell that is not a number or missing stays text, and so does one that
        a typed file declares as text. ``attrs["warnings"]`` holds the text of each warning
        without its quotations, ``attrs["title"]`` any text above the header, and
        ``attrs["file"]`` and ``attrs["sheet"]`` where the table came from.

    Raises
    ------
    DataError
        If the file cannot be read, or can be read in more than one way.

    Warns
    -----
    DataWarning
        If content was skipped, such as a title, or something was guessed, such as a code page.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "visits.csv")
    ...     _ = path.write_text("lower;upper;dose\n1,5;4;none\n\n6;Inf;high\n")
    ...     read_table(path)
          lower  upper  dose
    line
    2       1.5    4.0  none
    4       6.0    inf  high
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table takes the path of a file, not a {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    separator = "\t" if separator in ("\\t", "tab") else separator
    try:
        with collecting() as notes:
            frame = _read_any(file, sheet, encoding, separator, decimal)
    finally:
        for note in notes:
            emit(note)
    frame.attrs["warnings"] = tuple(map(unquoted, notes))
    return frame


def reading_warnings(data: object) -> tuple[str, ...]:
    """What `read_table` said when it read this frame."""
    said = data.attrs.get("warnings", ()) if isinstance(data, pd.DataFrame) else ()
    return tuple(map(str, said)) if isinstance(said, tuple | list) else ()


def _read_any(
    file: Path,
    sheet: str | int | None,
    encoding: str | None,
    separator: str | None,
    decimal: str | None,
) -> pd.DataFrame:
    kind = _format(file, _read(file, 32))
    # The name goes into warnings, and so into reports, which are UTF-8.
    name = os.fsencode(file.name).decode(errors="replace")
    _check_options(name, kind, sheet, separator, decimal)
    if kind == _TEXT:
        text = decode_text(_read(file), name=name, encoding=encoding)
        grid = split_delimited(text, name=name, separator=separator, decimal=decimal)
        del text
        return extract_table(grid)
    if kind == _EXCEL:
        with _library_errors(name, kind):
            grid = read_sheet(_read(file), name=name, sheet=sheet, decimal=decimal)
        return extract_table(grid)
    with _library_errors(name, kind):
        if kind == _PARQUET:
            frame, labels = typed_files.read_parquet(file)
        else:
            frame, labels = statistical_files.read(file, kind, name, sheet, encoding)
    frame = typed_files.as_plain_table(frame, labels, name=name, decimal=decimal)
    frame.attrs["file"] = name
    return frame


def _read(file: Path, size: int = -1) -> bytes:
    try:
        if file.exists() and not file.is_file():
            # A pipe could not be read twice: once for its format and once for its rows.
            raise DataError(f"{file} is a folder or a stream. Give the path of a data file.")
        with file.open("rb") as stream:
            return stream.read(size)
    except FileNotFoundError:
        raise DataError(f"There is no file {file}. Check the name and the folder.") from None
    except OSError as error:
        raise _cannot_open(str(file), error) from None


def _cannot_open(name: str, error: OSError) -> DataError:
    return DataError(
        f"{name} cannot be opened ({error.strerror}). Check its permissions, and close any "
        "program that has it open."
    )


def _format(file: Path, head: bytes) -> str:
    """Go by the first bytes where they tell, since files get renamed."""
    suffix = file.suffix.lower()
    if not head:
        raise DataError(f"{file.name} is empty. Export the data again.")
    if suffix in _UNSUPPORTED:
        raise DataError(f"{file.name} is in a format that is not read. {_UNSUPPORTED[suffix]}.")
    if head.startswith(_OLD_OFFICE):
        raise DataError(
            f"{file.name} is an old (xls) or password-protected Office file. Save it as xlsx "
            "without a password, or as CSV."
        )
    signed = (kind for signature, kind in _BY_SIGNATURE.items() if head.startswith(signature))
    return next(signed, _BY_SUFFIX.get(suffix, _TEXT))


def _check_options(
    name: str, kind: str, sheet: str | int | None, separator: str | None, decimal: str | None
) -> None:
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if separator is not None and (
        not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n'
    ):
        raise DataError(f"separator must be one character, such as ';', not {separator!r}.")
    for option, value, kinds in (
        ("sheet", sheet, (_EXCEL, _TRANSPORT)),
        ("separator", separator, (_TEXT,)),
    ):
        if value is not None and kind not in kinds:
            raise DataError(
                f"{option} applies to {' and '.join(kinds)} files, but {name} is {kind}. Omit it."
            )


@contextmanager
def _library_errors(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError):
        raise
    except (PermissionError, BlockingIOError) as error:
        raise _cannot_open(name, error) from None
    except ImportError as error:
        raise DataError(
            f"Reading {name} needs {error.name or 'a library'}, which is in the 'files' extra. "
            'From a clone of bayescure, run: pip install ".[files]"'
        ) from error
    except Exception as error:
        # On a damaged file these libraries raise anything from KeyError to struct.error.
        reason = " ".join(str(error).split())[:150] or type(error).__name__
        raise DataError(
            f"{name} cannot be read as {kind} ({reason}). It may be damaged, cut short or in "
            "another format: export it again."
        ) from error
