"""The hash by which a file knows a task. Saved studies depend on every byte of it."""

import hashlib
import json
from typing import Any

import numpy as np

from tnbp.codes.css import CssCode
from tnbp.codes.names import Code


def fingerprint(noise: Any, code: Code) -> str:
    """Of the noise, as plain values, and the code's matrices."""
    digest = hashlib.sha256(json.dumps(noise).encode())
    for matrix in (code.hx, code.hz) if isinstance(code, CssCode) else (code.check_matrix,):
        for integers in (matrix.shape, matrix.indptr, matrix.indices):
            digest.update(np.asarray(integers, "<i8").tobytes())
    return digest.hexdigest()
