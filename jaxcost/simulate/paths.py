"""Simulated paths through states."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxcost.kernels.multistate.paths import Paths
from jaxcost.kernels.multistate.process import Hazards, Process
from jaxcost.kernels.multistate.sojourns import evaluate
from jaxcost.kernels.numerics.arithmetic import namespace
from jaxcost.kernels.survival.families import log_time
from jaxcost.simulate.laws import TimeLaw


def draw_paths(
    key: Array,
    process: Process,
    hazards: Hazards,
    laws: Sequence[TimeLaw],
    follow_up: Array,
    sojourns: int,
    risks: Array | float = 1.0,
) -> Paths:
    """One path per entry of `follow_up`, censored there or after so many sojourns.

    `risks[subject, transition]` multiply the hazards.
    """
    graph, size = process.graph, len(follow_up)
    source, target, loops = np.array(graph.source), np.array(graph.target), graph.longest == np.inf
    first_key, key = jax.random.split(key)
    # Without a loop, a path meets each transition at most once, so one draw serves all sojourns.
    draws = jax.random.exponential(key, (sojourns if loops else 1, size, len(laws))) / risks

    def advance(path: Any, draw: Array) -> tuple[Any, Paths]:
        state, start, before = path
        ends = []
        for at, law in enumerate(laws):
            needed = (
                draw[:, at] * jnp.exp(-law.dependence * before) if law.dependent else draw[:, at]
            )
            if process.forward:
                needed += evaluate(process, hazards, at, log_time(start))[0]
            time = (
                jnp.maximum(law.time_at(needed), start)
                if process.forward
                else start + law.time_at(needed)
            )
            ends.append(jnp.where(state == source[at], time, jnp.inf))
        end, to = ends[0], jnp.full(size, target[0], jnp.int32)
        for at in range(1, len(laws)):
            end, to = jnp.minimum(end, ends[at]), jnp.where(ends[at] < end, int(target[at]), to)
        moves = (end <= follow_up) & (end < jnp.inf)
        stop = jnp.where(state >= 0, jnp.minimum(end, follow_up), start)
        following = jnp.where(moves & (to < graph.living), to, -1)
        return (following, stop, stop - start), Paths(state, start, stop, jnp.where(moves, to, -1))

    xp = namespace(hazards.initial)
    chances = xp.cumsum(hazards.initial)[:-1]
    state = jnp.full(size, xp.argmax(hazards.initial), jnp.int32)
    if xp is jnp or np.count_nonzero(hazards.initial) > 1:
        state = jnp.sum(
            jax.random.uniform(first_key, (size, 1)) >= chances, axis=1, dtype=jnp.int32
        )
    zero = jnp.zeros(size, draws.dtype)
    every = jnp.broadcast_to(draws, (sojourns, *draws.shape[1:]))
    found = lax.scan(advance, (state, zero, zero), every, unroll=sojourns <= 3)[1]
    return Paths(*(part.T for part in found))


def paths_table(paths: Paths, states: tuple[str, ...]) -> pd.DataFrame:
    """Arrays of paths as one row per sojourn."""
    real, names = np.asarray(paths.state) >= 0, np.array([*states, None], object)
    state, start, stop, to = (np.asarray(part)[real] for part in paths)
    times = {"id": np.nonzero(real)[0] + 1, "start": start, "stop": stop}
    return pd.DataFrame(times | {"state": names[state], "to": names[to]})
