"""Attempts drawn from lists of nodes, so that cost follows activity."""

from typing import Any

import numpy as np

from epilib.simulation.chain.lists.channels import BATCH, Block, draw_attempts
from epilib.simulation.chain.lists.node_lists import NodeLists, move, move_if
from epilib.simulation.chain.masks import choose, mask
from epilib.simulation.chain.network import LATTICE, Network, group_of, index, neighbour
from epilib.simulation.jit import inner, routine

_CACHED_BYTES = 2**18


@routine
def take_steps(
    network: Network,
    lists: NodeLists,
    block: Block,
    opened: int,
    bound: float,
    steps: int,
    tracking: bool,
    words: np.ndarray,
) -> int:
    """Take a block's steps; return the number of the one that stopped it early, or 0."""
    for taken in range(0, steps, BATCH):
        count = min(BATCH, steps - taken)
        draw_attempts(block, opened, bound, network.ways, count, words)
        # Constant arguments give the book's costliest cases their own, leaner copies of the loop.
        if block.channels[opened - 1].swaps:
            last = _apply_with_swaps(network, lists, block, count)
        elif network.layout != LATTICE:
            last = _apply(network.layout, network, lists, block, count, tracking)
        elif tracking:
            last = _apply(LATTICE, network, lists, block, count, True)
        else:
            last = _apply(LATTICE, network, lists, block, count, False)
        if last:
            return taken + last
    return 0


@inner
def _apply(
    layout: int, network: Network, lists: NodeLists, block: Block, count: int, tracking: bool
) -> int:
    """Carry out a batch of attempts, until a list outgrows its room or runs empty."""
    if network.size + 4 * len(network.heads) > _CACHED_BYTES:
        # A rehearsal that changes nothing lets the processor fetch for many attempts at once.
        for k in range(count):
            block.draws[k] = lists.states[_meeting(layout, network, lists, block, k)[2]]
    for k in range(count):
        if _react(layout, network, lists, block, k, tracking):
            return k + 1
    return 0


@routine
def _apply_with_swaps(network: Network, lists: NodeLists, block: Block, count: int) -> int:
    for k in range(count):
        if block.channels[block.chosen[k]].swaps:
            if _swap(network, lists, block, k):
                return k + 1
        elif _react(network.layout, network, lists, block, k, True):
            return k + 1
    return 0


@inner
def _react(
    layout: int, network: Network, lists: NodeLists, block: Block, k: int, tracking: bool
) -> bool:
    """Carry out attempt k, and say whether the block must end there."""
    channel = block.channels[block.chosen[k]]
    place, driver, other = _meeting(layout, network, lists, block, k)
    mismatch = index(lists.states[other] ^ channel.wanted)
    if layout != LATTICE:
        mismatch |= index(other == driver)
    fires = (not mismatch & channel.contact) & (place < index(lists.ends[channel.driver]))
    node = choose(channel.by_sender, other, driver)
    group = group_of(layout, network, node)
    old, new = channel.old + group, channel.new + group
    if not tracking:
        move_if(mask(fires), lists, node, channel.flip, old, new, place, ~channel.by_sender)
    elif fires:
        move(lists, node, channel.target, old, new)
    return lists.ends[new] > block.limits[new] or lists.ends[old] - lists.begins[old] < fires


@inner
def _swap(network: Network, lists: NodeLists, block: Block, k: int) -> bool:
    """As `_react`. Of two states that both have a channel, the earlier one makes their swaps."""
    channel = block.channels[block.chosen[k]]
    place = channel.begin + block.slots[k]
    node = index(lists.members[place])
    other = neighbour(network.layout, network, 0, node, block.ways[k], block.rests[k])
    mine, theirs = lists.states[node], lists.states[other]
    if place < index(lists.ends[channel.driver]) and (mine < theirs or theirs == channel.wanted):
        move(lists, node, theirs, mine, theirs)
        move(lists, other, mine, theirs, mine)
    return False  # no list has changed its length


@inner
def _meeting(layout: int, network: Network, lists: NodeLists, block: Block, k: int) -> Any:
    """Attempt k: the place drawn, the node there, and the neighbour that it picks."""
    channel = block.channels[block.chosen[k]]
    place = channel.begin + block.slots[k]
    driver = index(lists.members[place])
    # A spontaneous attempt needs no neighbour; node 0's edges at least are always in the cache.
    asking = driver if layout == LATTICE else driver & channel.contact
    return place, driver, neighbour(layout, network, 0, asking, block.ways[k], block.rests[k])
