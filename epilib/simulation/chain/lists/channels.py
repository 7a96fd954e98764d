"""The plan for a block of steps on a graph: which lists are drawn from, and how often.

A channel is one reaction driven by one list. A contact can be driven from either end: the sender
picks a neighbour to change, or, where all edges are alike, the receiver picks one to be changed by.
Every list gets a little room to grow. That fixes each channel's rate for the block, so one uniform
number finds the channel, the member and the neighbour before the state is even looked at.
Swaps have a channel for every state but the commonest, whose nodes are moved by the others.
They need a graph whose edges are all alike, and so has one group.
"""

import math
from typing import NamedTuple

import numpy as np

from epilib.simulation.chain.job import NOBODY
from epilib.simulation.chain.lane_streams import aligned_zeros, fill_uniform
from epilib.simulation.chain.lists.node_lists import NodeLists
from epilib.simulation.chain.lists.scheme import Scheme
from epilib.simulation.chain.masks import mask
from epilib.simulation.chain.network import IRREGULAR, Network, index
from epilib.simulation.jit import inner, routine

BATCH = 128
_LONGEST_BLOCK = 8192

_CHANNEL = np.dtype(
    [
        ("low", "f8"),  # where the channel's share of the total rate begins
        ("scale", "f8"),  # places per unit of that share
        ("driver", "u8"),  # the list that is drawn from
        ("begin", "u8"),  # and where it begins
        ("old", "u8"),  # the first list of the state that the changing node leaves
        ("new", "u8"),
        ("by_sender", "u8"),  # these two are masks: all ones or zero
        ("contact", "u8"),
        ("target", "i1"),
        ("flip", "u1"),  # the bits in which the target differs from the source
        ("wanted", "i1"),  # the state that the neighbour must have
        ("swaps", "?"),  # if so, `wanted` is the commonest state
    ],
    align=True,
)


class Block(NamedTuple):
    channels: np.ndarray
    limits: np.ndarray  # by list: how far its end may move
    counts: np.ndarray  # by state
    # A batch of attempts:
    draws: np.ndarray
    chosen: np.ndarray  # the channel
    slots: np.ndarray  # the member of its list
    rests: np.ndarray  # what is left of the draw, uniform again
    ways: np.ndarray  # the neighbour, where all nodes have as many


def blank_block(scheme: Scheme, network: Network, lists: NodeLists) -> Block:
    return Block(
        np.zeros((len(scheme.sources) + scheme.states) * len(network.group_sizes), _CHANNEL),
        np.zeros_like(lists.ends),
        np.zeros(scheme.states, np.int64),
        aligned_zeros(BATCH, np.float64),
        aligned_zeros(BATCH, np.uint64),
        aligned_zeros(BATCH, np.uint32),
        aligned_zeros(BATCH, np.float64),
        aligned_zeros(BATCH, np.uint32),
    )


@routine
def open_channels(
    scheme: Scheme,
    network: Network,
    rates: np.ndarray,
    mobility: float,
    lists: NodeLists,
    block: Block,
    tracking: bool,
) -> tuple[int, float, int, bool]:
    """Lay out the channels.

    Returns their number, their total rate, how many steps the block may take, and whether it must
    track the places of nodes. Starting to track costs a pass over the lists, so it must pay well.
    """
    groups, counts = len(network.group_sizes), block.counts
    for state in range(len(counts)):
        for group in range(groups):
            k = state * groups + group
            length = lists.ends[k] - lists.begins[k]
            room = min(length + int(1.5 * math.sqrt(length)), network.group_sizes[group])
            block.limits[k] = lists.begins[k] + room

    opened, bound, slots, must_track = 0, 0.0, 0, False
    for r in range(len(rates)):
        source, target, partner = scheme.sources[r], scheme.targets[r], scheme.partners[r]
        spontaneous, listed = partner == NOBODY, lists.listed[source]
        if not counts[source]:
            continue
        by_sender = not spontaneous and (
            network.layout == IRREGULAR
            or not listed
            or counts[partner] * (1 if tracking else 2) < counts[source]
        )
        must_track |= by_sender and listed
        for group in range(groups):
            driver = (partner if by_sender else source) * groups + group
            room = block.limits[driver] - lists.begins[driver]
            share = rates[r] * room * (1.0 if spontaneous else network.ceilings[0, group])
            if share:
                channel = block.channels[opened]
                channel.low, channel.scale, channel.driver = bound, room / share, driver
                channel.old, channel.new, channel.target = source * groups, target * groups, target
                channel.flip, channel.wanted = source ^ target, source if by_sender else partner
                channel.contact, channel.by_sender = mask(not spontaneous), mask(by_sender)
                channel.begin, channel.swaps = lists.begins[driver], False
                opened, bound, slots = opened + 1, bound + share, slots + room

    commonest = counts.argmax() if mobility else 0
    for driver in range(len(lists.ends) if mobility else 0):
        room = block.limits[driver] - lists.begins[driver]
        share = 2 * mobility * room  # a node makes the swaps that its neighbours begin, too
        if share and driver != commonest:
            channel = block.channels[opened]
            channel.low, channel.scale, channel.driver = bound, room / share, driver
            channel.begin, channel.swaps, channel.wanted = lists.begins[driver], True, commonest
            opened, bound, slots = opened + 1, bound + share, slots + room
    return opened, bound, min(8 + 2 * slots, _LONGEST_BLOCK), must_track or mobility > 0


@inner
def draw_attempts(
    block: Block, opened: int, bound: float, ways: int, count: int, words: np.ndarray
) -> None:
    """Fill a batch. These loops become vector instructions."""
    draws, chosen, rests = block.draws, block.chosen, block.rests
    fill_uniform(words, draws, count)
    for c in range(opened):
        low, scale = block.channels[c].low / bound, block.channels[c].scale * bound
        for k in range(count):
            # Every entry is written: a store under a mask is very slow on some processors.
            earlier, this = (chosen[k], rests[k]), (index(c), (draws[k] - low) * scale)
            chosen[k], rests[k] = this if draws[k] >= low else earlier
    for k in range(count):
        slot = np.floor(rests[k])
        rests[k] -= slot
        block.slots[k], block.ways[k] = np.uint32(slot), np.uint32(rests[k] * ways)
