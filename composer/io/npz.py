"""The .npz files of SciPy's sparse matrices, and of one numpy array."""

import io
import zlib
from typing import Any
from zipfile import BadZipFile

import numpy as np
from scipy import sparse

from composer.errors import InputError, some

_ADVICE = "Save one matrix, with a row for each point, by scipy.sparse.save_npz or numpy.save."


def read_npz(raw: bytes, name: str) -> Any:
    """A CSR array, or an array."""
    try:
        with np.load(io.BytesIO(raw), allow_pickle=False) as archive:
            names = list(archive)
            if len(names) == 1:
                return np.asarray(archive[names[0]])
        if "format" in names:
            return _checked(sparse.load_npz(io.BytesIO(raw)))
    except (
        ValueError, TypeError, KeyError, EOFError, OSError, RuntimeError, BadZipFile, zlib.error
    ) as error:  # fmt: skip
        raise InputError(f"{name} cannot be read ({error}). {_ADVICE}") from None
    raise InputError(f"{name} holds several arrays: {some(names)}. {_ADVICE}")


def _checked(matrix: Any) -> sparse.csr_array:
    """Compiled code trusts the indices, and a damaged file may hold any."""
    if matrix.ndim != 2:
        raise ValueError(f"its shape is {matrix.shape}")
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    return sparse.csr_array(matrix)
