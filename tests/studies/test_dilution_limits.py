"""Infinitely fast infection, and the bracket on the threshold of frozen vaccination."""

import numpy as np
from epilib.studies.instant_infection import instant_decay

import epilib as ep
from epilib import analysis as ea


def test_instant_infection_is_the_limit_of_a_large_rate():
    k, side, times = 0.6, 4, [0.5, 2, 5]
    ours = ea.average(instant_decay([k], times, side=side, runs=20_000, seed=1)[0])
    start = np.where(np.random.default_rng(1).random((4000, side**2)) < k, "V", "I")
    model = ep.models.dilution
    plain = ep.simulate(
        model,
        ep.lattice(side),
        {"a": 1, "b": 2000, "c": 0, "k": k},
        initial=np.vectorize(model.states.index)(start),
        times=times,
        runs=len(start),
        seed=1,
    )
    assert max(a.distance(b) for a, b in zip(ours, ea.average(plain["I"]), strict=True)) < 4


def test_a_frozen_threshold_has_its_slopes_between_those_of_the_two_classes():
    """The threshold b/c = 2.473 at k = 0.3 is recalled, and not checked against any source."""
    frozen, at = ep.Model({"S + I -> 2I": "b", "I -> S": 1}, inert=["V"]), {"b": 2.473}
    times = [150, 1200]
    full = ep.simulate(
        frozen, ep.lattice(256), at, initial={"I": 0.7, "V": 0.3}, times=times, runs=12, seed=1
    )
    single = ep.spreading(
        frozen,
        ep.lattice(1000),
        at,
        population={"S": 0.7, "V": 0.3},
        times=times,
        runs=6000,
        seed=1,
    )
    limits = (-0.45, -2.05 / np.log(np.prod(times) ** 0.5)), (0, 0.23)
    for runs, (low, high) in zip((full["I"], single["infected"]), limits, strict=True):
        slope = ea.local_slopes(runs, span=8)[0]
        assert low - 2 * slope.error < slope.value < high + 2 * slope.error
        assert slope.error < (high - low) / 3
