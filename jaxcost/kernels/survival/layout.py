"""Laying rows out over risk sets inside a trace, where no shape may depend on the data.

Every row has a cell and an event's slot, in the order of stratum and then of exit. Tied rows all
use the last cell of their run. The other cells stay empty, and change no sum or curve.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxcost.kernels.numerics.arithmetic import TIME_TOLERANCE, following, previous, take
from jaxcost.kernels.survival.cox import CoxData
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.kernels.survival.risk_sets import RiskSets


def latest_cell(
    cell_stratum: Array, cell_time: Array, stratum: Array, time: Array, strictly: Array | bool
) -> Array:
    """The stratum's last cell at or before each time (before it, if `strictly`), or the spare.

    The cells' strata are the rows' strata sorted, and their times may include the spare's.
    """
    spare = len(cell_stratum)
    cell_time, time = lax.stop_gradient((cell_time, time))

    def halve(passed: Array, step: Array) -> tuple[Array, None]:
        trial = jnp.minimum(passed + step, spare)
        group, edge = take(cell_stratum, trial - 1), take(cell_time, trial - 1)
        reached = jnp.where(strictly, edge < time * (1 - TIME_TOLERANCE), reaches(time, edge))
        return jnp.where((group < stratum) | (group == stratum) & reached, trial, passed), None

    steps = 2 ** jnp.arange(spare.bit_length(), dtype=jnp.int32)[::-1]
    passed = lax.scan(halve, jnp.zeros(time.shape, jnp.int32), steps)[0]
    own = (passed > 0) & (take(cell_stratum, jnp.maximum(passed - 1, 0)) == stratum)
    return jnp.where(own, passed - 1, spare)


def risk_sets(
    exit: Array,
    event: Array,
    entry: Array | None = None,
    stratum: Array | None = None,
    weight: Array | None = None,
    closed: Array | bool = False,
) -> tuple[RiskSets, Array]:
    """The risk sets of rows at risk on (entry, exit], and the times of the rows + 1 cells.

    The times rise within each stratum, and the spare's is infinite. `weight` is the case weight,
    and a `closed` row is at risk at its entry too. The rows keep their order. Nothing is checked.
    """
    exit, event = jnp.asarray(exit, float), jnp.asarray(event, bool)
    weight = jnp.ones_like(exit) if weight is None else jnp.asarray(weight, float)
    spare = len(exit)
    place = jnp.arange(spare, dtype=jnp.int32)
    keys = [lax.stop_gradient(exit)]
    if stratum is not None:
        keys.insert(0, jnp.asarray(stratum))
    *ordered, order = lax.sort((*keys, place), num_keys=len(keys))
    group = jnp.zeros_like(place) if stratum is None else ordered[0]
    continues = (place > 0) & (group == previous(group, 0))
    tied = following(continues, False) & reaches(ordered[-1], following(ordered[-1], 0))
    cell = lax.cummin(jnp.where(tied, spare, place), reverse=True)
    times = jnp.append(take(exit, take(order, cell)), jnp.inf)
    last, before = jnp.zeros_like(place).at[order].set(cell, unique_indices=True), None
    if entry is not None:
        own = group if stratum is None else keys[0]
        # An event is at risk in its own cell, however long the run of times merged into that.
        begun = jnp.where(event, jnp.minimum(entry, exit), entry)
        at_once = event & reaches(begun, take(times, last))
        before = latest_cell(group, times, own, begun, closed | at_once)
        absent = (before < spare) & (before >= last)
        last, before = jnp.where(absent, spare, last), jnp.where(absent, spare, before)
    event_weight = take(jnp.where(event, weight, 0), order)
    continues = jnp.append(continues, False)
    return RiskSets(last, before, weight, continues, order, cell, event_weight), times


def cox_data(
    x: Array,
    exit: Array,
    event: Array,
    entry: Array | None = None,
    stratum: Array | None = None,
    weight: Array | None = None,
    efron: bool = True,
    closed: Array | bool = False,
) -> tuple[CoxData, Array]:
    """`risk_sets` with covariates `x[row, coefficient]`, which the caller centres and scales."""
    sets, times = risk_sets(exit, event, entry, stratum, weight, closed)
    x, place = jnp.asarray(x, float), jnp.arange(len(sets.last), dtype=jnp.int32)
    # Efron's terms belong to the cell, so its first slots can hold them, whoever had the events.
    opens = sets.event_cell != previous(sets.event_cell, -1)
    rank = (place - lax.cummax(jnp.where(opens, place, 0))).astype(x.dtype)
    return CoxData(sets, x, take(x, sets.event_row), rank, jnp.asarray(efron, x.dtype), None), times
