"""A contraction tree: the order, its costs, and its other forms."""

import json
import math
import os
import uuid
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from contraction_orders.costs import Costs, count_costs, intermediates
from contraction_orders.hypergraph import Hypergraph, Inputs, Sizes, Step
from contraction_orders.paths import checked_steps, path_to_steps, steps_to_path
from contraction_orders.pool import Pool
from contraction_orders.slicing import checked_max_size, choose_slices

_FORMAT = "contraction-tree"
_VERSION = 1


@dataclass(frozen=True, repr=False)
class ContractionTree:
    """An order of pairwise contractions. Get one from `optimize` or a `from_*` constructor.

    Attributes:
        steps: Pairs of tensor numbers. The n inputs are tensors 0 to n - 1, and step k makes
            tensor n + k from the two that it names.

    >>> sizes = {"a": 2, "b": 8, "c": 8, "d": 4}
    >>> tree = ContractionTree.from_path(["ab", "bc", "cd"], "ad", sizes, [(0, 1), (0, 1)])
    >>> tree.steps, tree.flops, tree.size
    (((0, 1), (2, 3)), 192, 64)
    """

    _graph: Hypergraph
    steps: tuple[Step, ...]
    _sliced: frozenset[int] = frozenset()

    @classmethod
    def from_steps(
        cls,
        inputs: Inputs,
        output: Iterable[Hashable],
        sizes: Sizes,
        steps: Iterable[Sequence[int]],
        *,
        sliced: Iterable[Hashable] = (),
        last: Iterable[Hashable] = (),
    ) -> "ContractionTree":
        """The tree with these steps (an SSA path, in opt_einsum's words).

        Args:
            inputs: The index labels of each tensor.
            output: The labels that stay open.
            sizes: The size of each label.
            steps: Pairs of tensor numbers, as in `steps`.
            sliced: Labels that each slice fixes.
            last: Labels that are eliminated after the others.

        Returns:
            The tree.

        Raises:
            ValueError: If the network is malformed, or a step or a sliced label does not fit it.
        """
        graph = Hypergraph.build(inputs, output, sizes, last)
        cut = frozenset(graph.number(sliced, "sliced"))
        for label in graph.name(cut.intersection(graph.output)):
            raise ValueError(f"output index {label!r} cannot be sliced")
        if cut - graph.last and graph.last - cut:
            raise ValueError("an ordinary index can be sliced only if every index of last is")
        return cls(graph, tuple(checked_steps(steps, len(graph.inputs))), cut)

    @classmethod
    def from_path(
        cls,
        inputs: Inputs,
        output: Iterable[Hashable],
        sizes: Sizes,
        path: Iterable[Any],
        *,
        last: Iterable[Hashable] = (),
    ) -> "ContractionTree":
        """The tree of a path from opt_einsum or `numpy.einsum_path`.

        Args:
            inputs: The index labels of each tensor.
            output: The labels that stay open.
            sizes: The size of each label.
            path: Tuples of positions in the shrinking list of tensors.
            last: Labels that are eliminated after the others.

        Returns:
            The tree.

        Raises:
            ValueError: If the network is malformed, or the path does not fit it.
        """
        graph = Hypergraph.build(inputs, output, sizes, last)
        return cls(graph, tuple(path_to_steps(path, len(graph.inputs))))

    @classmethod
    def from_elimination_order(
        cls,
        inputs: Inputs,
        output: Iterable[Hashable],
        sizes: Sizes,
        order: Iterable[Hashable],
        *,
        last: Iterable[Hashable] = (),
    ) -> "ContractionTree":
        """The tree that joins the tensors of each index in turn.

        Args:
            inputs: The index labels of each tensor.
            output: The labels that stay open.
            sizes: The size of each label.
            order: The labels to eliminate first. The others come after.
            last: Labels that are eliminated after the others.

        Returns:
            The tree.

        Raises:
            ValueError: If the network is malformed, or a label is not in it.
        """
        graph = Hypergraph.build(inputs, output, sizes, last)
        indices = [*graph.number(order, "eliminated"), *range(len(graph.sizes))]
        return cls(graph, tuple(Pool(graph).eliminate(indices)))

    @property
    def inputs(self) -> tuple[tuple[Hashable, ...], ...]:
        """The index labels of each tensor."""
        return tuple([self._graph.name(term) for term in self._graph.inputs])

    @property
    def output(self) -> tuple[Hashable, ...]:
        """The labels that stay open."""
        return self._graph.name(self._graph.output)

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The size of each label."""
        return dict(zip(self._graph.labels, self._graph.sizes, strict=True))

    @property
    def last(self) -> tuple[Hashable, ...]:
        """The indices that wait until their tensor has no other index to eliminate."""
        return self._graph.name(sorted(self._graph.last))

    @property
    def sliced(self) -> tuple[Hashable, ...]:
        """The indices that each slice fixes."""
        return self._graph.name(sorted(self._sliced))

    @property
    def slices(self) -> int:
        """The number of slices, which is 1 if no index is sliced."""
        return math.prod(self._graph.sizes[index] for index in self._sliced)

    @property
    def path(self) -> list[tuple[int, ...]]:
        """The order in opt_einsum's format."""
        return steps_to_path(self.steps, len(self._graph.inputs))

    @cached_property
    def intermediates(self) -> tuple[tuple[Hashable, ...], ...]:
        """The indices of each step's result, without the sliced ones, in no special order."""
        results = intermediates(self._graph, self.steps, self._sliced)
        return tuple([self._graph.name(result.indices) for result in results])

    @cached_property
    def _costs(self) -> Costs:
        return count_costs(self._graph, self.steps, self._sliced)

    @property
    def flops(self) -> int:
        """The sum, over slices and steps, of the product of the sizes of the indices involved."""
        return self._costs.flops

    @property
    def size(self) -> int:
        """The entries of the largest tensor in a slice, inputs included."""
        return self._costs.size

    @property
    def traffic(self) -> int:
        """The entries that all steps of all slices read and write."""
        return self._costs.traffic

    @property
    def log2_flops(self) -> float:
        """The base-2 logarithm of `flops`."""
        return math.log2(self.flops) if self.flops else -math.inf

    @property
    def log2_size(self) -> float:
        """The base-2 logarithm of `size`."""
        return math.log2(self.size)

    @property
    def log2_traffic(self) -> float:
        """The base-2 logarithm of `traffic`."""
        return math.log2(self.traffic)

    def slice(self, max_size: int) -> "ContractionTree":
        """The same order, sliced so that no tensor has more than `max_size` entries.

        `optimize(..., max_size=...)` does better, since it also fits the order to the slices.

        Args:
            max_size: The most entries of any tensor in a slice.

        Returns:
            A tree with the same steps.

        Raises:
            ValueError: If the output alone is larger.
        """
        max_size = checked_max_size(self._graph, max_size)
        if self.size <= max_size:
            return self
        sliced = choose_slices(self._graph, self.steps, max_size, self._sliced)
        return ContractionTree(self._graph, self.steps, sliced)

    def to_json(self) -> str:
        """The tree and its network as text.

        Returns:
            A JSON document of the format "contraction-tree", version 1.

        Raises:
            ValueError: If a label is not a string, a number or a tuple of them.
        """
        graph = self._graph
        document = {
            "format": _FORMAT,
            "version": _VERSION,
            "labels": graph.labels,
            "sizes": graph.sizes,
            "inputs": graph.inputs,
            "output": graph.output,
            "last": sorted(graph.last),
            "sliced": sorted(self._sliced),
            "steps": self.steps,
        }
        return json.dumps(document, separators=(",", ":"), default=_plain_label) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> "ContractionTree":
        """The reverse of `to_json`.

        Args:
            text: A JSON document.

        Returns:
            The tree.

        Raises:
            ValueError: If the document is not a tree, or has a later version.
        """
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"not valid JSON: {error}") from None
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise ValueError(f'not a contraction tree: "format" is not "{_FORMAT}"')
        if document.get("version") != _VERSION:
            raise ValueError(
                f"the tree has version {document.get('version')!r}; this release reads {_VERSION}"
            )
        for field in ("labels", "sizes", "inputs", "output", "last", "sliced", "steps"):
            if not isinstance(document.get(field), list):
                raise ValueError(f'the tree has no list "{field}"')
        try:
            labels = dict(enumerate(map(_hashable, document["labels"])))
            sizes = dict(zip(labels.values(), document["sizes"], strict=False))
            if not len(sizes) == len(labels) == len(document["sizes"]):
                raise ValueError("the tree needs distinct labels, and one size for each")
            inputs = [[labels[index] for index in term] for term in document["inputs"]]
            output, sliced, last = (
                [labels[index] for index in document[field]]
                for field in ("output", "sliced", "last")
            )
        except KeyError as error:
            raise ValueError(f"the tree has no label for index {error.args[0]!r}") from None
        except (TypeError, RecursionError) as error:
            raise ValueError(f"the tree's indices are malformed: {error}") from None
        return cls.from_steps(inputs, output, sizes, document["steps"], sliced=sliced, last=last)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the tree and its network as JSON. The file appears whole or not at all.

        Args:
            path: The file to write.

        Raises:
            ValueError: As for `to_json`.
            OSError: If the file cannot be written.
        """
        text, target = self.to_json(), Path(path).resolve()
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_text(text, encoding="utf-8")
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "ContractionTree":
        """Read a file that `save` wrote.

        Args:
            path: The file to read.

        Returns:
            The tree.

        Raises:
            ValueError: If the file is not a tree, or has a later version.
            OSError: If it cannot be read.
        """
        try:
            return cls.from_json(Path(path).read_bytes())
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        slices = f", 2^{math.log2(self.slices):.2f} slices" if self._sliced else ""
        return (
            f"<ContractionTree of {len(self._graph.inputs)} tensors: "
            f"2^{self.log2_flops:.2f} flops, size 2^{self.log2_size:.2f}{slices}>"
        )


def _plain_label(label: Any) -> int:
    if hasattr(label, "__index__"):
        return int(label)
    raise ValueError(f"index {label!r} cannot be saved: use strings, integers or tuples of them")


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label
