import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr
from support import assert_within

from qlext.numerics.bridge import GaussianBridge, brownian_transition
from qlext.numerics.sampling import Block, Sampling

SEQUENCES = ("sobol", "antithetic", "pseudo")
COVARIANCE = np.array([[1.0, 0.6], [0.6, 2.0]])


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_numbers_are_normal_and_uncorrelated(sequence):
    normals = Block(1, sequence, 0, 0, 2**14).normals([0, 1, 500, 5000])
    assert min(stats.kstest(row, "norm").pvalue for row in normals) > 0.001
    assert np.abs(np.corrcoef(normals) - np.eye(4)).max() < 0.04


def test_scrambled_sobol_points_keep_one_in_each_cell():
    first, second = ndtr(Block(3, "sobol", 2, 0, 256).normals(2))
    assert len(set(zip((16 * first).astype(int), (16 * second).astype(int), strict=True))) == 256


@given(st.sampled_from(SEQUENCES), st.integers(0, 2**40), st.sampled_from([2, 64, 1024]))
def test_numbers_do_not_depend_on_the_blocks(sequence, seed, size):
    whole = Block(seed, sequence, 1, 0, 2048).normals([0, 7, 4000])
    assert np.array_equal(Block(seed, sequence, 1, 2048 - size, size).normals([0, 7, 4000]), whole[:, -size:])


@given(st.integers(32, 10**6))
def test_paths_are_rounded_up_by_at_most_a_sixteenth(paths):
    sampling = Sampling(paths)
    assert paths <= sampling.total <= paths * 17 / 16
    assert sum(block.size for block in sampling.blocks()) == sampling.total


@pytest.mark.parametrize("times", [np.array([3, 100, 4096, 5000, 9000]) / 365, np.array([0.1, 0.25, 1.3])])
def test_bridge_has_the_covariance_of_brownian_motion(times):
    sampling, bridge = Sampling(2**15), GaussianBridge(times, brownian_transition(COVARIANCE))
    products = [np.einsum("sip,tjp->stij", x, x) / x.shape[-1] for x in map(bridge, sampling.blocks())]
    mean, error = sampling.estimate(products)
    assert_within(mean, np.minimum.outer(times, times)[..., None, None] * COVARIANCE, error, errors=5)


@given(st.sets(st.integers(1, 20000), min_size=2, max_size=6))
def test_a_day_has_the_same_value_whichever_others_are_drawn(days):
    times, block = np.array(sorted(days)) / 365, Block(1, "sobol", 0, 0, 8)
    together, alone = (GaussianBridge(t, brownian_transition(COVARIANCE))(block)[0] for t in (times, times[:1]))
    assert together == pytest.approx(alone, abs=1e-12)
