"""Files whose columns have types: Stata's, SPSS's and Parquet. Sizes are checked before reading."""

import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mdlmodels.io import SIZE_LIMIT_MB
from mdlmodels.io._grid import Grid, check_size, column_name, position_of, read_by_library

#: What a cell costs in memory, at least.
_CELL_BYTES = 8


def _grid(body: pd.DataFrame, has_labels: bool = False) -> Grid:
    notes = ["Cells with value labels were read as their codes."] if has_labels else []
    numbered = body.set_axis(range(1, len(body) + 1)).set_axis(range(body.shape[1]), axis=1)
    return Grid(list(body.columns), numbered, notes, is_typed=True)


def _needed(names: list[str], wanted: Sequence[str]) -> list[str]:
    found = (names[position_of(column_name(name, names), names)] for name in wanted)
    return list(dict.fromkeys(found)) or names


def read_stata(path: Path, content: bytes) -> Grid:
    with (
        read_by_library(path, "a Stata file"),
        pd.read_stata(io.BytesIO(content), iterator=True) as reader,
    ):
        body = reader.read(convert_categoricals=False).replace("", None)
        for name in body.select_dtypes("float32"):  # 0.1 must not become 0.10000000149
            codes, values = pd.factorize(body[name].to_numpy(), use_na_sentinel=False)
            body[name] = values.astype(str).astype(float)[codes]
        return _grid(body, bool(reader.value_labels()))


def read_spss(path: Path, wanted: Sequence[str]) -> Grid:
    with read_by_library(path, "an SPSS file", "spss"):
        import pyreadstat

        about = pyreadstat.read_sav(str(path), metadataonly=True)[1]
        names = _needed(about.column_names, wanted)
        width = sum(max(about.variable_storage_width[name], _CELL_BYTES) for name in names)
        check_size(path, (about.number_rows or 0) * width, is_unpacked=True)
        # A compressed file need not state its length.
        most = 0 if about.number_rows else SIZE_LIMIT_MB * 1_000_000 // width + 1
        body = pyreadstat.read_sav(str(path), usecols=names, row_limit=most)[0]
        check_size(path, len(body) * width, is_unpacked=True)
        return _grid(body.replace("", None), bool(about.variable_value_labels.keys() & names))


def read_parquet(path: Path, content: bytes, wanted: Sequence[str]) -> Grid:
    with read_by_library(path, "a Parquet file", "parquet"):
        import pyarrow
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        about, names = file.metadata, _needed(file.schema_arrow.names, wanted)
        size = 0
        for group in map(about.row_group, range(about.num_row_groups)):
            for j in range(about.num_columns):
                chunk = group.column(j)
                if any(f"{chunk.path_in_schema}.".startswith(f"{name}.") for name in names):
                    cell = max(about.schema.column(j).length or 0, _CELL_BYTES)
                    size += max(chunk.total_uncompressed_size, cell * chunk.num_values)
        check_size(path, size, is_unpacked=True)
        # One long text, repeated, is unpacked only if there is room.
        texts = [
            name for name in names if str(file.schema_arrow.field(name).type).endswith("string")
        ]
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content), read_dictionary=texts)
        table = file.read(
            [name for name in names if name != "__index_level_0__"], use_threads=False
        )
        body = table.to_pandas(ignore_metadata=True, integer_object_nulls=True, use_threads=False)
        for name, column in body.items():
            if name in texts:
                labels = column.cat.categories
                if max(map(len, labels), default=0) * len(body) < SIZE_LIMIT_MB * 1_000_000:
                    body[name] = column.astype(labels.dtype)
            elif column.dtype == object and pd.api.types.infer_dtype(column) == "integer":
                body[name] = pd.array(column.tolist())
        return _grid(body)
