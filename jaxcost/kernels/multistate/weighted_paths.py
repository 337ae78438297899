"""The weighted estimates of QAL survival, from paths that are made inside a trace."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcost.kernels.multistate.paths import (
    Paths,
    check_paths,
    earlier,
    not_negative,
    read_paths,
    vector,
)
from jaxcost.kernels.multistate.weighted_qal import (
    QalSample,
    TwoSojourns,
    WeightedSurvival,
    own_weights,
)
from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE
from jaxcost.kernels.numerics.composing import AtOnce, Chain
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.numerics.searches import count_passed
from jaxcost.kernels.numerics.sorting import in_order
from jaxcost.kernels.survival.product_limit import FollowUp, reaches

METHODS = ("zt", "zt_simple", "naive", "lsy", "ww")


def _accrued(paths: Paths, utilities: Array) -> tuple[Array, Array]:
    """[subject, sojourn] The utility, and the QAL at its end."""
    utility = jnp.where(paths.state >= 0, utilities[paths.state], 0)
    return utility, jnp.cumsum(utility * (paths.stop - paths.start), axis=1)


def _lifetimes(time: Array, event: Array) -> FollowUp:
    """Times that may be censored, with one cell per subject. Ties share the last of their cells."""
    times = in_order(time)
    return FollowUp(times, count_passed(times, time * (1 + TIME_TOLERANCE)) - 1, event)


def _qal_sample(paths: Paths, utilities: Array, complete: Array) -> QalSample:
    """The arrays of the Zhao-Tsiatis estimates, with one cell per subject."""
    utility, after = _accrued(paths, utilities)
    end, (subjects, sojourns) = paths.stop[:, -1], after.shape
    times = in_order(end)
    last, before = count_passed(times, paths.stop), earlier(after)
    final = jnp.max(jnp.where((paths.state >= 0) & (paths.to < 0), utility, 0), axis=1)
    return QalSample(
        times,
        jnp.repeat(jnp.arange(subjects), sojourns),
        (before - utility * paths.start).ravel(),
        utility.ravel(),
        earlier(last).ravel(),
        last.ravel(),
        jnp.stack([before.ravel(), after.ravel()], axis=1),
        after[:, -1],
        complete,
        final > 0,
        count_passed(times * (1 + TIME_TOLERANCE), end) - jnp.where(end == 0, last[:, -1], 0),
    )


def _two_sojourns(paths: Paths, utilities: Array, dead: Array, first: Array) -> TwoSojourns:
    left, end = paths.stop[:, 0], paths.stop[:, -1]
    return TwoSojourns(
        _lifetimes(left, paths.to[:, 0] >= 0),
        _lifetimes(end - left, dead),
        _lifetimes(end, dead),
        utilities[jnp.stack([first, 1 - first])],
    )


@usual_promotion()
def weighted_qal_survival(
    paths: Paths,
    q: Any,
    utilities: Any,
    *,
    method: str = "zt",
    horizon: Any = None,
    weights: Array | None = None,
    cluster: Array | None = None,
    errors: bool = True,
) -> Any:
    """The chance that quality-adjusted lifetime (QAL) exceeds each q, by weighting for censoring.

    It is `jaxcost.weighted_qal_survival` for arrays, with the same methods. Censoring must be
    independent of the paths. It does not judge whether follow-up is long enough for a q. The
    estimate is a step function of the times and utilities, and a gradient in those misses the
    steps.

    Args:
        paths: The data, as `Paths`.
        q: A number or a vector of quality-adjusted times, in the paths' unit.
        utilities: One for each living state, in the order of their codes.
        method: "zt", "zt_simple" or "naive"; or for one illness before death "lsy" or "ww".
        horizon: The time after which QAL is not counted.
        weights, cluster: How many like subjects each one stands for, and its cluster's code.
        errors: Whether to give an `Estimated`, or else only the array of estimates.

    Returns:
        An `Estimated`, or with `errors=False` only its array of estimates. There is one for each q.
        Broken paths, late entry, and a negative utility or q give NaN.

    Raises:
        ValueError: If an array has the wrong shape, or the method is not known. "lsy" and "ww" need
            two living states and no horizon.
        TypeError: If `paths` is not a `Paths`, or `utilities` is a dictionary.

    >>> state, stop = jnp.zeros((4, 1), int), jnp.array([[1.0], [2.0], [3.0], [4.0]])
    >>> paths = Paths(state, 0 * stop, stop, to=state + 1)
    >>> import jax
    >>> found = jax.jit(weighted_qal_survival)(paths, 1.25, [0.5])
    >>> found.estimate.tolist(), found.se.tolist()
    ([0.5], [0.25])

    Zhao and Tsiatis (1997, 1999); Lin, Sun and Ying (1999); Wang and Wells (1998).
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}.")
    if isinstance(utilities, dict):
        raise TypeError("Paths have no names: give utilities in the order of the states' codes.")
    paths, subjects = read_paths(paths, weights, cluster)
    q, utilities, paired = vector("q", q), vector("utilities", utilities), method in ("lsy", "ww")
    allowed, living = paths.start == earlier(paths.stop), len(utilities)
    first = paths.state[jnp.argmax(subjects.weights), 0]
    if paired:
        if living != 2 or horizon is not None:
            raise ValueError(f"method={method!r} needs two living states and no horizon. Use 'zt'.")
        allowed &= (paths.to != first) & (paths.state[:, :1] == first)
    paths, sound = check_paths(paths, subjects, living, allowed)
    complete = jnp.any(paths.to >= living, axis=1)
    if horizon is not None:
        limit = vector("horizon", horizon, 1)[0]
        complete, sound = complete | reaches(paths.stop[:, -1], limit), sound & (limit > 0)
        start, stop = (jnp.minimum(x, limit) for x in (paths.start, paths.stop))
        paths = paths._replace(start=start, stop=stop)
    sample: Any
    if paired:
        sample = _two_sojourns(paths, utilities, complete, first)
    elif method == "naive":
        sample = _lifetimes(_accrued(paths, utilities)[1][:, -1], complete)
    else:
        sample = _qal_sample(paths, utilities, complete)
    read = WeightedSurvival(method)
    chain = Chain(own_weights, read if method.startswith("zt") else AtOnce(read))
    return subjects.answer(chain, (None, q, sample), sound & not_negative(q, utilities), errors)
