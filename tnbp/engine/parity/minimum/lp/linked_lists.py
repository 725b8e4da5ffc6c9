"""Linked lists of integers, whose nodes come from the relaxation's pool."""

from tnbp.engine.parity.minimum.lp.state import Relaxation
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError
from tnbp.support.compiled.jit import kernel_step


@kernel_step(inline=False)
def link(lp: Relaxation, head: int, item: int) -> int:
    """The head of a list with ``item`` put first."""
    state = lp.dual.state
    node = state.free_link
    if node != NONE:
        state.free_link = lp.dual.links[node].next
    else:
        node = state.links
        if node == len(lp.dual.links):
            raise OutOfRoomError
        state.links += 1
    lp.dual.links[node].item, lp.dual.links[node].next = item, head
    return node


@kernel_step(inline=False)
def unlink(lp: Relaxation, head: int, item: int) -> int:
    """The head of a list with ``item``, which it holds, taken out."""
    links = lp.dual.links
    node, before = head, NONE
    while links[node].item != item:
        node, before = int(links[node].next), node
    if before == NONE:
        head = int(links[node].next)
    else:
        links[before].next = links[node].next
    links[node].next, lp.dual.state.free_link = lp.dual.state.free_link, node
    return head
