"""Arrow and Polars tables as pandas frames."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa


def from_arrow(table: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    """An Arrow table as a pandas frame, with its dates as dates."""
    names = table.schema.names
    if len(set(names)) < len(names):  # Arrow would give columns of one name the same type.
        numbered = table.replace_schema_metadata().rename_columns([*map(str, range(len(names)))])
        return from_arrow(numbered).set_axis(names, axis=1)
    for at, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            # Older releases of Arrow cannot convert the unsigned codes that Polars writes.
            signed = pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered)
            table = table.set_column(at, field.with_type(signed), table.column(at).cast(signed))
    return table.to_pandas(date_as_object=False)


def sort_undeclared_levels(frame: pd.DataFrame) -> pd.DataFrame:
    """Sort unordered categories, which Polars and Arrow list as the rows happen to bring them."""
    for at, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            frame.isetitem(at, frame.iloc[:, at].cat.reorder_categories(sorted(dtype.categories)))
    return frame
