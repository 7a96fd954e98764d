"""The general engine in plain Python: slow, and short enough to check by reading.

It has the fast engine's ideas and none of its tricks. There is no background, no lazy node, no list
and no group: every node begins its own moves, under one bound for all.
"""

import numpy as np


def shares(matrix, contact):
    """Entry (i, j) is the share of a move's rate with which node i acts on node j."""
    totals = {"edge": 1, "fraction": matrix.sum(0), "sender": matrix.sum(1)[:, None]}[contact]
    return matrix / np.where(totals, totals, 1)


def run(model, matrix, states, until, random):
    """The state of each node at the time `until`, given each one's state at time 0."""
    states, size = list(states), len(matrix)
    moves = [(move, float(move.rate)) for move in model._moves]
    weights = {rule: shares(matrix, rule) for rule in (model.contact, "sender")}
    # The highest rate at which any node attempts each move.
    bounds = np.array(
        [rate * (weights[move.contact].sum(1).max() if move.contact else 1) for move, rate in moves]
    )
    for _ in range(random.poisson(size * bounds.sum() * until)):
        node, k = (
            random.integers(size),
            bounds.cumsum().searchsorted(random.random() * bounds.sum()),
        )
        move, rate = moves[k]
        involved = [node]
        if move.contact:
            point = random.random() * bounds[k] / rate
            other = weights[move.contact][node].cumsum().searchsorted(point, side="right")
            if other in (node, size):  # the attempt comes to nothing
                continue
            involved = [other, node]
        if len(move.before) == 3:  # the node that is acted on picks another neighbour
            rest = matrix[:, other] * (np.arange(size) != node)
            if not rest.any() or (second := random.choice(size, p=rest / rest.sum())) == other:
                continue
            involved.append(second)
        first, *partners = (states[each] for each in involved)
        if first == move.before[0] and sorted(partners) == sorted(move.before[1:]):
            for each, old, new in zip(involved, move.before, move.after, strict=True):
                states[each] = new if new != old else states[each]
    return states
