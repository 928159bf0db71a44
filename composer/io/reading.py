"""Reading a file of any supported kind. Its first bytes tell the kind, whatever its name."""

import gzip
import io
import os
import re
import sys
import zlib
from difflib import get_close_matches
from pathlib import Path

import numpy as np
from attrs import evolve
from scipy import sparse

from composer.arrays import Array
from composer.errors import InputError
from composer.io.delimited import read_delimited
from composer.io.geographic import is_geographic, read_geographic
from composer.io.sheet import Hints, Sheet
from composer.io.summaries import data_rows
from composer.io.workbooks import read_workbook
from composer.model.numerals import Numerals
from composer.model.table import Table

STANDARD_STREAM = "-"


def read_file(path: str | os.PathLike[str], hints: Hints | None = None) -> Sheet | Array:
    """A table, or the plain array or sparse matrix of a .npy or .npz file."""
    path, hints = os.fspath(path), hints or Hints()
    name = "standard input" if path == STANDARD_STREAM else path
    found = _read(_content(path), name, hints)
    if not isinstance(found, Sheet):
        return found
    numerals = evolve(found.table.numerals, missing=hints.missing)
    found = evolve(found, table=evolve(found.table, numerals=numerals, is_from_file=True))
    if found.table.shapes is not None:  # A row with a geometry is no total and no remark.
        return found
    if len(rows := data_rows(found.table, name)) == found.table.n_rows:
        return found
    found = found.take(rows)
    return evolve(found, table=evolve(found.table, origins=None))


def _read(raw: bytes, name: str, hints: Hints) -> Sheet | Array:
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} is a damaged gzip file ({error}). Get it again.") from None
    if raw.startswith(b"\x93NUMPY"):
        return _read_array(raw, name)
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw):
        from composer.io.parquet import read_parquet

        return read_parquet(raw, name)
    if is_geographic(raw):
        return read_geographic(raw, name, hints)
    if raw.startswith(b"PK\x03\x04"):
        if re.match(rb"[^\0]{1,200}?\.npy", raw[30:240]):  # The name of the first member.
            from composer.io.npz import read_npz

            return read_npz(raw, name)
        if b"xl/" not in raw:
            raise InputError(
                f"{name} is an archive, and no .xlsx workbook. Unpack it, or save the table as "
                "CSV, .xlsx, Parquet, .npy or .npz."
            )
        return read_workbook(raw, name, hints)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{name} is an old .xls workbook, or has a password. Save it as .xlsx or CSV, without one."
        )
    return read_delimited(raw, name, hints)


def read_sheet(path: str | os.PathLike[str], hints: Hints | None = None) -> Sheet:
    """A table. The columns of an array are called x0, x1, …."""
    found = read_file(path, hints)
    if isinstance(found, Sheet):
        return found
    table = sheet_of_array(found, os.fspath(path)).table
    return Sheet(evolve(table, numerals=Numerals(missing=hints.missing if hints else None)))


def sheet_of_array(array: Array, name: str) -> Sheet:
    if sparse.issparse(array):
        return Sheet(Table(array.shape[0], matrix=array))
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{name} must have one row for each point, but has shape {array.shape}.")
    columns = array.reshape(len(array), -1).T
    return Sheet(Table(len(array), {f"x{at}": column for at, column in enumerate(columns)}))


def _content(path: str) -> bytes:
    if path == STANDARD_STREAM:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a table in, or name a file.")
        return sys.stdin.buffer.read()
    file = Path(os.path.expanduser(path))
    try:
        return file.read_bytes()
    except FileNotFoundError:
        beside = [entry.name for entry in file.parent.glob("*")]
        close = get_close_matches(file.name, beside, n=1, cutoff=0.8)
        hint = (
            f"Did you mean {file.with_name(close[0])}?" if close else "Check its name and folder."
        )
        raise InputError(f"There is no file {path}. {hint}") from None
    except IsADirectoryError:
        raise InputError(
            f"{path} cannot be read: it is a folder. Name a file; or, to solve on a folder of "
            "Parquet files, add --scheduler local."
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path[:200]} cannot be read: {reason}.") from None


def _read_array(raw: bytes, name: str) -> Sheet | Array:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{name} cannot be read ({error}). Save an array of numbers.") from None
    if array.dtype.names is None:
        return array
    return Sheet(Table(array.size).adding({field: array[field] for field in array.dtype.names}))
