import numpy as np
import pytest
from scipy import stats

from pmsossm.kernels.layout import SIMULATED_PARTICLE
from tests.kernels.probes import KINDS, box_muller, draws, philox

precisions = pytest.mark.parametrize("precision", ["double", "single"])
UNLIKELY = 1e-5


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # The known answers for Philox4x32-10 that its authors publish with Random123.
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_published_vectors(counter, key, expected):
    assert philox(counter, key).tolist() == [expected] * 16


def tally(kind, edges, steps=16):
    """How many of steps x 2**21 deviates fall between the edges."""
    return sum(np.histogram(draws(kind, "single", 2**18, step=step), edges)[0] for step in range(steps))


@pytest.mark.parametrize("kind", ["normal", "jitter"])
def test_normal_distribution_with_its_tails(kind):
    tails = np.array([3, 3.5, 4, 4.5, 5, np.inf])
    edges = np.concatenate([-tails[::-1], np.linspace(-2.8, 2.8, 57), tails])
    counts = tally(kind, edges)
    assert counts.sum() == 2**25
    shares = np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(counts, shares * counts.sum()).pvalue > UNLIKELY
    for count, share in zip(counts, shares, strict=True):
        low, high = stats.binom.interval(1 - UNLIKELY, counts.sum(), share)
        assert low <= count <= high


def test_the_far_tails_that_no_sample_reaches():
    words = np.concatenate([np.arange(4096), np.geomspace(4096, 2**32 - 1, 4096)]).astype(np.uint32)
    x, y = box_muller(words, np.random.default_rng(0).integers(2**32, size=len(words)))
    beyond = np.exp(-0.5 * (x.astype(float) ** 2 + y.astype(float) ** 2))  # the chance of a larger radius
    np.testing.assert_allclose(beyond, (words + 0.5) / 2**32, rtol=3e-5)
    assert np.hypot(x[0], y[0]) == pytest.approx(6.76, abs=0.01)


@precisions
def test_uniform_distribution(precision):
    values = draws("uniform", precision, 2**15).ravel()
    assert 0 < values.min() < values.max() < 1
    assert stats.kstest(values, "uniform").pvalue > UNLIKELY


@pytest.mark.parametrize("kind", KINDS)
def test_no_part_of_the_counter_repeats_or_echoes_another(kind):
    count = 2**15
    changes = [{}, {"seed": 2}, {"seed": 1 + 2**32}, {"stream": 1}, {"step": 1}, {"first": count}]
    changes += [{"first": 2**32}, {"first": SIMULATED_PARTICLE}]
    rows = np.concatenate([draws(kind, "double", count, 16, **change) for change in changes]).astype(float)
    rows = np.concatenate([rows, np.roll(rows[:16], 1, axis=1)])  # and the neighbouring particle's
    for values in (rows, np.abs(rows - rows.mean())):
        assert np.abs(np.corrcoef(values) - np.eye(len(rows))).max() < 5.5 / np.sqrt(count)


@precisions
@pytest.mark.parametrize("kind", KINDS)
def test_a_particle_has_its_numbers_whoever_asks(kind, precision):
    whole = draws(kind, precision, 256)
    np.testing.assert_array_equal(draws(kind, precision, 64, first=96), whole[:, 96:160])
    np.testing.assert_allclose(whole, draws(kind, "double", 256), atol=2e-7)
