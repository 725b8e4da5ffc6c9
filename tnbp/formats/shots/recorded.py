"""Recorded shots: syndromes, with the observables that were really flipped."""

import os
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from tnbp.formats.arrays import ArrayHeader
from tnbp.formats.shots.files import (
    batch_rows,
    estimate_shots,
    is_archive,
    read_shots,
    side_by_side,
)
from tnbp.formats.shots.shot_binary import Bits, array_shape
from tnbp.support.checks import as_bits, as_real_array
from tnbp.support.errors import InputError


@dataclass(frozen=True, eq=False)
class RecordedShots:
    """Shots to compare decoders on, from arrays, files or binary streams.

    Attributes:
        syndromes: one row a shot. An `.npz` file may hold the observables too.
        observables: the true flips of the same shots.
        format: the format of the syndromes' file, if its name or content does not tell.
        observables_format: likewise for the observables.
        appended: whether each shot of `syndromes` ends with its observables.
    """

    syndromes: Any
    observables: Any = None
    _: KW_ONLY
    format: str | None = None
    observables_format: str | None = None
    appended: bool = False

    def batches(self, detectors: int, observables: int) -> Iterator[Bits]:
        """Rows of zeros and ones: the detectors, then the observables."""
        name = _name(self.syndromes, "syndromes")
        if self.observables is None:
            in_archive = _is_path(self.syndromes) and is_archive(self.syndromes)
            if observables and not (self.appended or in_archive):
                raise InputError(
                    f"{name}: counting failures needs the true observables: give their file "
                    "(--obs-in), or say that each shot ends with them (--appended-observables)"
                )
            return _batches(self.syndromes, self.format, name, detectors, observables)
        if self.appended:
            raise InputError("the observables are either appended or given apart, not both")
        other = _name(self.observables, "observables")
        return side_by_side(
            _batches(self.syndromes, self.format, name, detectors, 0),
            _batches(self.observables, self.observables_format, other, 0, observables),
            (name, other),
            batch_rows(detectors + observables),
        )

    def estimate(self, detectors: int, observables: int) -> int | None:
        """About how many shots there are, if that is known without reading them."""
        if _is_path(self.syndromes):
            bits = detectors + self.appended * observables
            return estimate_shots(self.syndromes, self.format, bits)
        return len(self.syndromes) if getattr(self.syndromes, "ndim", 0) == 2 else None


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _name(source: Any, role: str) -> str:
    return os.fspath(source) if _is_path(source) else str(getattr(source, "name", role))


def _batches(
    source: Any, format: str | None, name: str, detectors: int, observables: int
) -> Iterator[Bits]:
    if _is_path(source) or hasattr(source, "read"):
        return read_shots(source, format, detectors=detectors, observables=observables)
    bits = detectors + observables
    values = as_real_array(source, name)
    shape = array_shape(ArrayHeader(values.shape, False, values.dtype), name, bits)
    shots = as_bits(values, name).reshape(shape)
    return iter(np.split(shots, range(batch_rows(bits), len(shots), batch_rows(bits))))
