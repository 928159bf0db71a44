"""A folder of Parquet files, read and written by the workers. They must all see the same paths."""

import os
import re
import secrets
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from attrs import evolve, frozen

from composer.arrays import Array
from composer.backends.dask.answer import DaskAnswer
from composer.backends.dask.graphs import Partitions
from composer.errors import InputError
from composer.io.destinations import replacing

# Row groups of one file are joined into a partition up to this size. None is ever cut.
_PARTITION_ROWS, _PARTITION_BYTES = 500_000, 32 << 20
_WRITTEN = re.compile(r"clustered-\d{6}\.parquet")
# In nanoseconds, the timestamps that Spark writes would overflow outside the years 1678 to 2261.
_FORMAT = ds.ParquetFileFormat(coerce_int96_timestamp_unit="us")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@frozen(eq=False)
class _Piece:
    """Some row groups of one file."""

    fragment: Any
    schema: Any
    name: str
    columns: Sequence[str] | None = None

    def table(self) -> Any:
        try:
            return self.fragment.to_table(self.schema, self.columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"A worker cannot read {self.fragment.path}: {error}") from None

    def __call__(self) -> dict[str, Any]:
        table = self.table()
        return {name: _values(table[name]) for name in table.column_names}


def _values(column: Any) -> Any:
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column.to_numpy()
    return column.to_pandas(use_threads=False)


@frozen(eq=False)
class ParquetSource:
    pieces: list[_Piece]
    schema: Any
    is_array = False

    @classmethod
    def of(cls, path: str) -> "ParquetSource":
        """The files in the order of their names, with numbers in them compared as numbers."""
        if not (folder := Path(path).expanduser().resolve()).exists():
            raise InputError(f"There is no folder {path}. Check its name.")
        try:
            dataset = ds.dataset(folder, format=_FORMAT)
            if keys := _folder_keys(dataset, folder):
                partitioning = ds.partitioning(pa.schema(keys), flavor="hive")
                dataset = ds.dataset(folder, format=_FORMAT, partitioning=partitioning)
            files = sorted(dataset.get_fragments(), key=lambda file: _natural(file.path))
            for file in files:
                if set(file.physical_schema.names) != set(files[0].physical_schema.names):
                    raise InputError(f"{file.path} and {files[0].path} have different columns.")
            schemas = [dataset.schema, *(file.physical_schema for file in files)]
            schema = pa.unify_schemas(schemas, promote_options="permissive")
            pieces = [piece for file in files for piece in _pieces(file, schema)]
        except (OSError, pa.ArrowException) as error:
            raise InputError(
                f"--scheduler needs a folder with only Parquet files of one table in it. {error}"
            ) from None
        if not files:
            raise InputError(f"The folder {path} has no Parquet files.")
        return cls(pieces, schema)

    @property
    def numeric(self) -> dict[str, bool]:
        tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
        stored_index = (self.schema.pandas_metadata or {}).get("index_columns", [])
        return {
            column.name: any(test(column.type) for test in tests)
            and column.name not in stored_index
            for column in self.schema
        }

    @property
    def candidates(self) -> list[str]:
        stored_index = (self.schema.pandas_metadata or {}).get("index_columns", [])
        numeric, texts = self.numeric, (pa.string(), pa.large_string())
        return [
            column.name
            for column in self.schema
            if numeric[column.name] or (column.type in texts and column.name not in stored_index)
        ]

    def select(self, names: Sequence[str]) -> Partitions:
        return Partitions.of_values(evolve(piece, columns=list(names)) for piece in self.pieces)


def _folder_keys(dataset: Any, folder: Path) -> list[tuple[str, Any]]:
    """The name and type of each column that only folders named key=value hold."""
    values: dict[str, set[str]] = {}
    for file in dataset.files if folder.is_dir() else ():
        for part in Path(file).relative_to(folder).parts[:-1]:
            key, is_keyed, value = map(unquote, part.partition("="))
            if is_keyed and key not in dataset.schema.names:
                values.setdefault(key, set()).update({value} - {_NO_VALUE})
    return [(key, _key_type(texts)) for key, texts in values.items()]


def _key_type(texts: set[str]) -> Any:
    """Whole numbers only if each reads back as it is written, which 01234 does not."""
    if not texts or not all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in texts):
        return pa.string()
    return pa.int32() if all(abs(int(text)) < 2**31 for text in texts) else pa.int64()


def _natural(name: str) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]


def _pieces(file: Any, schema: Any) -> list[_Piece]:
    runs, rows, size = list[list[int]](), 0, 0
    for group in (group for group in file.row_groups if group.num_rows):
        rows, size = rows + group.num_rows, size + group.total_byte_size
        if not runs or rows > _PARTITION_ROWS or size > _PARTITION_BYTES:
            runs.append([])
            rows, size = group.num_rows, group.total_byte_size
        runs[-1].append(group.id)
    return [
        _Piece(file.subset(row_group_ids=run), schema, f"{file.path}, from row group {run[0]}")
        for run in runs
    ]


def check_folder(path: str, source: str) -> None:
    """Refuse an output folder that cannot be written, or that has anything but earlier output."""
    target, origin = (Path(name).expanduser().resolve() for name in (path, source))
    if path == "-":
        raise InputError("With --scheduler, -o names a folder for the workers to write.")
    if target.is_relative_to(origin) or origin.is_relative_to(target):
        raise InputError(f"{path} and the input lie in one another. Choose another folder.")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: {target.parent} is no writable folder.")
    if target.exists() and not (
        target.is_dir() and all(map(_WRITTEN.fullmatch, os.listdir(target)))
    ):
        raise InputError(f"{path} exists, and is not a folder of earlier output. Choose another.")


def write_folder(answer: DaskAnswer, source: ParquetSource, path: str) -> str:
    """The folder appears whole or not at all. Returns the suffix of the new columns' names."""
    target, mark = Path(path).expanduser().resolve(), secrets.token_hex(4)
    draft, old = (target.with_name(f".{target.name[:100]}.{mark}.{end}") for end in ("part", "old"))
    names = [f"clustered-{at:06}.parquet" for at in range(len(source.pieces))]
    suffix = answer.suffix(source.numeric)
    draft.mkdir()
    try:
        paths = [str(draft / name) for name in names]
        answer.columns().map(partial(_write, suffix), source.pieces, paths).computed()
        if not set(names) <= (found := set(os.listdir(draft))):
            raise InputError(f"The workers do not share {target.parent} with this machine.")
        for name in found - set(names):  # A worker died while it wrote this.
            (draft / name).unlink()
        if target.exists():
            target.rename(old)
        draft.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for folder in (draft, old):
            shutil.rmtree(folder, ignore_errors=True)
    return suffix


def _write(suffix: str, columns: dict[str, Array], piece: _Piece, path: str) -> None:
    table, is_out = piece.table(), columns["cluster"] < 0
    for name, values in columns.items():
        mask = None if name == "cluster" else is_out
        table = table.append_column(name + suffix, pa.array(values, mask=mask))
    with replacing(path) as file:
        pq.write_table(table, file)
