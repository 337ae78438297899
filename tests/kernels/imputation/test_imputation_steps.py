"""One step of the chained equations, against the formulas in NumPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxcost.kernels.imputation import predictions
from jaxcost.kernels.imputation.matching import Scale, corrected, match

pytestmark = pytest.mark.usefixtures("x64")
ROWS, DRAWS = 40, 20_000


def regression():
    """A constant, two predictors, their sum, one that is not offered, and the target."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3, ROWS))
    target = x[0] - x[1] + rng.normal(size=ROWS) + np.repeat(rng.normal(size=8), 5)
    columns = np.vstack([np.ones(ROWS), x[:2], x[0] + x[1], x[2], target])
    return columns, np.array([True, True, True, True, False, False]), rng


def test_the_fit_is_least_squares_and_the_draws_have_its_posterior():
    columns, uses, rng = regression()
    weights = rng.integers(0, 3, ROWS).astype(float)
    step = jax.vmap(predictions.independent, (None, None, None, None, 0))
    found = jax.jit(step)(columns, uses, 5, weights, rng.normal(size=(DRAWS, 6)))
    x, y = (np.repeat(z, weights.astype(int), axis=0) for z in (columns[:3].T, columns[5]))
    beta, (squares,), *_ = np.linalg.lstsq(x, y)
    assert_allclose(found.fitted[0], beta @ columns[:3], atol=1e-10)
    # The posterior is a t law, whose variance has two degrees of freedom fewer.
    posterior = squares / (len(y) - 3 - 2) * columns[:3].T @ np.linalg.inv(x.T @ x) @ columns[:3]
    assert_allclose(np.cov(found.drawn.T), posterior, atol=0.04 * posterior.max())
    assert_allclose(found.drawn.mean(axis=0), found.fitted[0], atol=0.03)


def test_the_clustered_fit_is_hendersons_and_a_weight_copies_a_cluster():
    columns, uses, rng = regression()
    cluster, copies, ratio = np.repeat(np.arange(8), 5), np.array([2, 0, 1, 1, 3, 1, 0, 1]), 0.7
    step = jax.vmap(predictions.clustered, (None, None, None, None, 0, None, None))
    normals = rng.normal(size=(DRAWS, 14))
    found = jax.jit(step)(columns, uses, 5, 1.0 * copies[cluster], normals, cluster, ratio)
    rows = np.concatenate([np.flatnonzero(cluster == x) for x in np.repeat(np.arange(8), copies)])
    design = np.hstack([columns[:3, rows].T, np.kron(np.eye(9), np.ones((5, 1)))])
    inverse = np.linalg.inv(design.T @ design + np.diag([0] * 3 + [1 / ratio] * 9))
    y = columns[5, rows]
    fitted = design @ inverse @ design.T @ y
    assert_allclose(found.fitted[0, rows], fitted, atol=1e-10)
    variance = y @ (y - fitted) / (len(y) - 3 - 2) * np.diag(design @ inverse @ design.T)
    assert_allclose(found.drawn.var(axis=0)[rows], variance, rtol=0.05)
    left = (y - design[:, :3] @ (inverse @ design.T @ y)[:3]).reshape(9, 5)
    within = left.var(axis=1, ddof=1).mean()
    assert_allclose(found.ratio[0], ((left.mean(axis=1) ** 2).sum() / 8 - within / 5) / within)


@pytest.mark.parametrize("donors", [1, 5, 100])
def test_a_match_is_the_drawn_one_of_the_nearest_copies(donors):
    rng = np.random.default_rng(1)
    fitted, weights = rng.normal(size=ROWS), rng.integers(0, 3, ROWS)
    wanted, chances = 2 * rng.normal(size=300), rng.random(300)
    copies = np.repeat(np.arange(ROWS), weights)
    nearest = copies[np.argsort(np.abs(wanted[:, None] - fitted[copies]), axis=1)]
    expected = nearest[np.arange(300), (chances * min(donors, len(copies))).astype(int)]
    assert_array_equal(match(fitted, 1.0 * weights, wanted, chances, donors)[0], expected)


def test_equal_predictions_share_their_turns_by_their_drawn_weights():
    rng = np.random.default_rng(2)
    fitted, weights, shares = np.tile([0.0, 1.0], 20), np.ones(ROWS), rng.exponential(size=ROWS)
    weights[1] = 0
    ties = shares, rng.random(DRAWS)
    chosen, tied = match(fitted, weights, np.full(DRAWS, 0.9), rng.random(DRAWS), 5, ties)
    # The draws are dealt to the donors in the order of their predictions.
    expected = np.zeros(ROWS)
    expected[3::2] = shares[20:39] / shares[20:39].sum()
    assert_allclose(np.bincount(chosen, minlength=ROWS) / DRAWS, expected, atol=0.01)
    assert tied.all()
    assert not np.isin(chosen, [0, 1, 2]).any()


def test_a_correction_rounds_within_the_range_and_leaves_it_only_so_far():
    values, grid = np.array([0.0, 1, 3, 2, 0]), np.array([1, 2, 3, np.inf, np.inf])
    scale = Scale(values > 0, grid, np.array([1, 3, 2, 0, 4]), np.array([0, np.inf]))
    donor = np.array([0, 1, 1, 3, 2, 2, 1, 1])
    gap = np.array([2.5, 0.4, 0.6, -0.8, 0.7, 99, -0.3, -99])
    row, beyond = corrected(scale, donor, values[donor], gap)
    assert_allclose(values[row] + beyond, [0, 1, 2, 1, 3.7, 6, 0.7, 0])
