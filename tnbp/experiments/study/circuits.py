"""Circuits as a study's tasks: from files, from sinter's tasks, or as they are."""

import hashlib
import json
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import stim

from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.shots import unpack_rows
from tnbp.experiments.compare.postselection import Postselection
from tnbp.experiments.study.batches import Batch, batch_size
from tnbp.experiments.study.metadata import (
    checked_metadata,
    describe_metadata,
    metadata_of_name,
    natural_order,
)
from tnbp.experiments.study.tasks import Sample, Score
from tnbp.formats.models import read_circuit
from tnbp.problems.problem import DecodingProblem
from tnbp.support.advice import advised, cause_of
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.stim_text import exact_circuit_text

_MECHANISMS_PER_DETECTOR = 100  # about 20 in surface codes, and 200 in bicycle codes
_BITS_PER_SAMPLE = 2**24
_SHOTS_PER_SAMPLE = (250, 1_000, 5_000, 25_000)  # each divides the larger batches
# Instructions whose targets are no qubits in use, and what is no target in the others.
_NO_QUBITS = re.compile(
    r"^(?:DETECTOR|OBSERVABLE_INCLUDE|QUBIT_COORDS|MPAD|REPEAT).*|^\w+|\[.*?\]|\(.*?\)",
    re.MULTILINE,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class _PostselectedSample(Sample):
    """As in sinter, a shot is discarded if one of some observables is predicted wrongly."""

    postselected: list[int]

    def score(self, result: DecodingResult) -> Score:
        wrong = (result.observables != self.observables)[:, self.postselected]
        return super().score(result)._replace(discarded=wrong.any(axis=1))


class CircuitShots(NamedTuple):
    """A circuit's shots, from stim."""

    circuit: stim.Circuit
    problem: DecodingProblem
    postselection: Postselection
    postselected_observables: list[int]

    def samples(self, batch: Batch, seed: int) -> Iterator[Sample]:
        # stim's shots depend on how many are asked for at once, so that number is fixed.
        fitting = _BITS_PER_SAMPLE // (1 + self.problem.num_detectors)
        most = min(batch_size(batch.number), max(fitting, _SHOTS_PER_SAMPLE[0]))
        size = max(shots for shots in _SHOTS_PER_SAMPLE if shots <= most)
        sampler = self.circuit.compile_detector_sampler(seed=seed)
        mask = self.postselection.mask(self.problem.num_detectors)
        for first in range(0, batch.end, size):
            drawn = sampler.sample(size, separate_observables=True, bit_packed=True)
            wanted = slice(max(0, batch.start - first), batch.end - first)
            syndromes, flips = (part[wanted] for part in drawn)
            if shots := len(syndromes):
                kept = slice(None) if mask is None else ~(syndromes & mask).any(axis=1)
                observables = unpack_rows(flips[kept], self.problem.num_observables)
                yield _PostselectedSample(
                    syndromes=syndromes[kept],
                    observables=observables.view(np.bool_),
                    discards=shots - len(observables),
                    places=None if mask is None else np.arange(shots)[kept],
                    postselected=self.postselected_observables,
                )


@dataclass(frozen=True, kw_only=True)
class CircuitTask:
    """A circuit, kept as compressed text so that hundreds take little memory.

    `postselect` holds rules as `compare` takes them, and `dem` the decoders' own error model.
    """

    name: str
    described: dict[str, Any]
    text: bytes
    dem: bytes = b""
    postselect: tuple[Any, ...] = ()
    postselected_observables: tuple[int, ...] = ()
    allow_gauge_detectors: bool = False
    observables: int
    qubits: int
    mechanisms: int

    first_version: ClassVar[int] = 3

    def fingerprint(self) -> str:
        rules = json.dumps([self.postselect, self.postselected_observables]).encode()
        texts = (zlib.decompress(text) for text in (self.text, self.dem) if text)
        return hashlib.sha256(b"\0".join([rules, *texts])).hexdigest()

    def metadata(self, seed: int) -> dict[str, Any]:
        return {**self.described, "tnbp_seed": seed}

    def source(self) -> CircuitShots:
        circuit = stim.Circuit(zlib.decompress(self.text).decode())
        if self.dem:
            dem = stim.DetectorErrorModel(zlib.decompress(self.dem).decode())
            problem = DecodingProblem.from_dem(dem)
            sizes = circuit.num_detectors, circuit.num_observables
            if (problem.num_detectors, problem.num_observables) != sizes:
                raise InputError("its error model has other detectors or observables than it")
        else:
            problem = _problem_of(circuit, self.allow_gauge_detectors)
        rules = [Postselection.parse(rule, problem) for rule in self.postselect]
        if any(rule.ranks for rule in rules):
            raise InputError("a study post-selects on detectors only, and not on a gap")
        detectors = np.concatenate([np.zeros(0, np.int64), *(rule.detectors for rule in rules)])
        postselection = Postselection(np.unique(detectors), ranks=False)
        return CircuitShots(circuit, problem, postselection, list(self.postselected_observables))


def _problem_of(circuit: stim.Circuit, allow_gauge_detectors: bool) -> DecodingProblem:
    try:
        return DecodingProblem.from_circuit(circuit, allow_gauge_detectors=allow_gauge_detectors)
    except InputError as error:
        if "non-deterministic detectors" not in cause_of(error):
            raise
        # The usual advice is to pass a problem, which a study does not take.
        raise advised(
            InputError,
            cause_of(error),
            python="if they are gauge detectors, pass allow_gauge_detectors=True",
            flags="if they are gauge detectors, pass --allow-gauge-detectors",
        ) from None


class GivenTask(NamedTuple):
    """A task, with the decoder and the limits that a `sinter.Task` may choose for itself."""

    task: CircuitTask
    decoder: str | None = None
    max_shots: int | None = None
    max_failures: int | None = None


def read_tasks(
    tasks: Any, *, postselect: Any, allow_gauge_detectors: bool
) -> tuple[list[GivenTask], dict[str, Exception]]:
    """The tasks, and what is wrong with each that cannot be read. Their names are distinct."""
    found: list[GivenTask] = []
    unread: dict[str, Exception] = {}
    rules = () if postselect is None else (_as_rule(postselect),)
    names: dict[str, str] = {}  # by what makes a task the same as another
    for number, item in enumerate(_items(tasks), 1):
        name = os.fspath(item) if isinstance(item, str | os.PathLike) else f"task {number}"
        try:
            given = _read(item, name)
        except (InputError, TooCostlyError) as error:
            unread[name] = error.with_traceback(None)
            continue
        task = replace(
            given.task,
            postselect=given.task.postselect + rules,
            allow_gauge_detectors=allow_gauge_detectors,
        )
        identity = task.fingerprint() + json.dumps(task.described, sort_keys=True)
        if identity not in names:
            names[identity] = f"{task.name} ({name})" if task.name in names.values() else task.name
        found.append(given._replace(task=replace(task, name=names[identity])))
    return found, unread


def _as_rule(postselect: Any) -> Any:
    if isinstance(postselect, str):
        return postselect
    listed: list[Any] = list(postselect) if isinstance(postselect, Iterable) else [None]
    if not all(type(entry) is int or isinstance(entry, np.signedinteger) for entry in listed):
        raise InputError(
            f"postselect must be 'marked', 'all' or detectors' numbers, not {postselect!r}"
        )
    return sorted(map(int, listed))


def _items(tasks: Any) -> Iterator[Any]:
    is_single = isinstance(tasks, str | os.PathLike | stim.Circuit)
    for item in [tasks] if is_single or not isinstance(tasks, Iterable) else tasks:
        if isinstance(item, str | os.PathLike) and os.path.isdir(item):
            files = [
                str(path)
                for path in Path(item).iterdir()
                if path.suffix.lower() == ".stim" and not path.name.startswith(".")
            ]
            yield from sorted(files, key=natural_order) or [os.fspath(item)]
        elif isinstance(item, str | os.PathLike | stim.Circuit) or hasattr(item, "json_metadata"):
            yield item
        else:
            raise InputError(
                f"a task is a path, a sinter.Task or a stim.Circuit, not {type(item).__name__}"
            )


def _read(item: Any, name: str) -> GivenTask:
    if isinstance(item, stim.Circuit):
        return GivenTask(_task_of(item, {}, name))
    if isinstance(item, str | os.PathLike):
        if os.path.isdir(item):
            raise InputError("this folder holds no .stim file")
        return GivenTask(_task_of(read_circuit(item), _metadata_of_path(item), name))
    metadata = checked_metadata(item.json_metadata)
    if item.circuit is None and not metadata:
        metadata = _metadata_of_path(item.circuit_path)
    circuit = read_circuit(item.circuit_path) if item.circuit is None else item.circuit
    dem, mask = item.detector_error_model, item.postselection_mask
    task = replace(
        _task_of(circuit, metadata, name),
        dem=b"" if dem is None else zlib.compress(str(dem).encode(), level=1),
        postselect=() if mask is None else (_set_bits(mask),),
        postselected_observables=tuple(_set_bits(item.postselected_observables_mask)),
    )
    limits = item.collection_options
    return GivenTask(task, item.decoder, limits.max_shots, limits.max_errors)


def _metadata_of_path(path: Any) -> dict[str, Any]:
    # Not `stem`, which would take the end of p=0.001 for an extension.
    return checked_metadata(metadata_of_name(re.sub(r"\.[A-Za-z]\w*$", "", Path(path).name)))


def _set_bits(mask: np.ndarray | None) -> list[int]:
    return [] if mask is None else np.flatnonzero(np.unpackbits(mask, bitorder="little")).tolist()


def _task_of(circuit: stim.Circuit, metadata: dict[str, Any], name: str) -> CircuitTask:
    if not circuit.num_observables:
        raise InputError("the circuit has no observables, so no shot can fail")
    text = exact_circuit_text(circuit)
    return CircuitTask(
        name=describe_metadata(metadata) or name,
        described=metadata,
        text=zlib.compress(text.encode(), level=1),
        observables=circuit.num_observables,
        # `num_qubits` also counts the gaps in their numbering.
        qubits=len(set(re.findall(r"\d+", _NO_QUBITS.sub("", text)))),
        mechanisms=_MECHANISMS_PER_DETECTOR * circuit.num_detectors,
    )
