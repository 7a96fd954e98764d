import numba
import numpy as np
import pytest
from scipy import stats

from epilib.simulation import streams
from epilib.simulation.chain.lane_streams import lane_uniform

DRAWS = 50_000


@numba.njit
def sample(draw, key, *arguments):
    """The first draw of many runs, so that the streams of neighbouring runs are tested too."""
    return np.array([draw(streams.open_stream(key, run), *arguments)[0] for run in range(DRAWS)])


def test_the_generator_is_xoshiro256_plus_plus():
    """By its definition, the first output is rotl(1 + 4, 23) + 1."""
    word, advanced = streams.bits(tuple(np.arange(1, 5, dtype=np.uint64)))
    assert (word, advanced) == ((5 << 23) + 1, (7, 0, 262146, 6 << 45))


def test_lanes_draw_the_same_uniform_numbers_to_the_last_bit():
    key = streams.stream_key("3")
    in_lanes = numba.njit(lambda stream: lane_uniform(stream))
    assert (sample(in_lanes, key) == sample(streams.uniform, key)).all()


@pytest.mark.parametrize(
    "draw, arguments, law",
    [
        (streams.uniform, (), stats.uniform()),
        (streams.normal, (), stats.norm()),
        (streams.exponential, (), stats.expon()),
        (streams.gamma, (1.0,), stats.gamma(1)),
        (streams.gamma, (4096.0,), stats.gamma(4096)),
        (streams.beta, (3.0, 50.0), stats.beta(3, 50)),
    ],
)
def test_continuous_laws(draw, arguments, law):
    values = sample(draw, streams.stream_key("1"), *arguments)
    assert stats.kstest(values, law.cdf).pvalue > 1e-4
    assert stats.pearsonr(values[1:], values[:-1]).pvalue > 1e-4


@pytest.mark.parametrize("trials, chance", [(9, 0.3), (1000, 0.002), (5000, 0.6)])
def test_binomial_law(trials, chance):
    values = sample(streams.binomial, streams.stream_key("2"), trials, chance)
    law = stats.binom(trials, chance)
    smoothed = law.cdf(values) - np.random.default_rng(1).random(DRAWS) * law.pmf(values)
    assert stats.kstest(smoothed, "uniform").pvalue > 1e-4
