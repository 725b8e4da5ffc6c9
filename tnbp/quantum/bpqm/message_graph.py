"""The binary tree along which BPQM passes its qubits."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from tnbp.support.errors import InputError

CHECK = "+"
EQUALITY = "="

_Message = TypeVar("_Message")
_TOKEN = re.compile(r"[0-9]{1,18}|\S")


class MessageGraph:
    """A message-passing graph: channel outputs at the leaves, joined two at a time.

    In its text, a number is the output for that bit, ``+`` is a check node and ``=`` an equality
    node. A run of one operator joins from left to right. A bit that appears more than once is
    cloned. The empty graph stands for a bit that is always zero.

    Args:
        text: The graph, such as "(1 + 3) = 0".

    Raises:
        InputError: If the text cannot be read. The message gives the place.

    >>> graph = MessageGraph("(1 + 3) = (2 + 4) = 0")
    >>> graph.leaves, graph.check_nodes, graph.equality_nodes
    ((1, 3, 2, 4, 0), 2, 2)
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f'a message graph is text such as "(1 + 2) = 0", not {text!r}')
        # Postfix order lets every walk be a loop: a long code's tree is too deep to recurse on.
        self._postfix = tuple(_parse(text))

    @classmethod
    def _from_postfix(cls, postfix: Iterable[int | str]) -> MessageGraph:
        graph = cls("")
        graph._postfix = tuple(postfix)
        return graph

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MessageGraph) and self._postfix == other._postfix

    def __hash__(self) -> int:
        return hash(self._postfix)

    def __repr__(self) -> str:
        return f"MessageGraph({str(self)!r})"

    def __str__(self) -> str:
        leaves = [(str(bit), "") for bit in self.leaves]
        return self.fold(leaves, _joiner(CHECK), _joiner(EQUALITY))[0] if leaves else ""

    @property
    def leaves(self) -> tuple[int, ...]:
        """The bit at each leaf, from left to right."""
        return tuple(token for token in self._postfix if isinstance(token, int))

    @property
    def check_nodes(self) -> int:
        """The number of check nodes. The root has 2 to this power branches."""
        return self._postfix.count(CHECK)

    @property
    def equality_nodes(self) -> int:
        """The number of equality nodes."""
        return self._postfix.count(EQUALITY)

    def leaf_depths(self) -> list[int]:
        """The number of check nodes between each leaf and the root.

        Returns:
            One number a leaf, from left to right.
        """
        depths, pending = [], [0]
        for token in reversed(self._postfix):
            depth = pending.pop()
            if isinstance(token, int):
                depths.append(depth)
            else:
                pending += [depth + (token == CHECK)] * 2
        return depths[::-1]

    def fold(
        self,
        leaves: Iterable[_Message],
        check: Callable[[_Message, _Message], _Message],
        equality: Callable[[_Message, _Message], _Message],
    ) -> _Message:
        """Pass one message from each leaf through the nodes, and return the root's.

        Args:
            leaves: A message for each leaf, from left to right. They can be of any type.
            check: Makes a check node's message from those of its two inputs.
            equality: The same for an equality node.

        Returns:
            The root's message.
        """
        unread, stack = iter(leaves), []
        for token in self._postfix:
            if isinstance(token, int):
                stack.append(next(unread))
            else:
                stack[-2:] = [(check if token == CHECK else equality)(stack[-2], stack[-1])]
        return stack[0]


def _joiner(operator: str) -> Callable[[tuple[str, str], tuple[str, str]], tuple[str, str]]:
    """A node rule on (text, outermost operator)."""

    def join(first: tuple[str, str], second: tuple[str, str]) -> tuple[str, str]:
        left = first[0] if first[1] in ("", operator) else f"({first[0]})"
        right = f"({second[0]})" if second[1] else second[0]
        return f"{left} {operator} {right}", operator

    return join


@dataclass
class _Group:
    """The parser's state inside one pair of brackets."""

    operator: str = ""
    wants_operand: bool = True


def _parse(text: str) -> list[int | str]:
    postfix: list[int | str] = []
    groups = [_Group()]
    for match in _TOKEN.finditer(text):
        token, group = match.group(), groups[-1]
        if group.wants_operand and token == "(":
            groups.append(_Group())
        elif group.wants_operand and token.isascii() and token.isdigit():
            postfix.append(int(token))
            _close_operand(group, postfix)
        elif group.wants_operand:
            raise _syntax_error(match, "a bit number or (")
        elif token == ")" and len(groups) > 1:
            groups.pop()
            _close_operand(groups[-1], postfix)
        elif token not in (CHECK, EQUALITY):
            raise _syntax_error(match, "+ or =")
        elif group.operator not in ("", token):
            raise _syntax_error(match, "brackets wherever + and = meet")
        else:
            group.operator, group.wants_operand = token, True
    if len(groups) > 1 or (postfix and groups[0].wants_operand):
        raise InputError("the message graph ends too early: a bit number or ) is missing")
    return postfix


def _close_operand(group: _Group, postfix: list[int | str]) -> None:
    if group.operator:
        postfix.append(group.operator)
    group.wants_operand = False


def _syntax_error(match: re.Match[str], expected: str) -> InputError:
    return InputError(
        f"message graph, character {match.start() + 1}: found {match.group()!r}, "
        f"expected {expected}"
    )
