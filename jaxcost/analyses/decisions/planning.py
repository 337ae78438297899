"""Planning a trial: its power at each size, and the size for a power."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments, limits
from jaxcost.analyses.decisions.sample_size import size_table
from jaxcost.analyses.decisions.trials import Benefits, Effort, Sizes, Trials, error_of_share
from jaxcost.errors import DataError
from jaxcost.inference.execution.chunks import Running
from jaxcost.inference.execution.jobs import PRECISIONS
from jaxcost.inference.execution.plans import DEFAULT_MEMORY
from jaxcost.inference.intervals import Floats
from jaxcost.tables.columns import find_label, some

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_TRIALS = 10
"""The trials that a search needs on each side of its target."""


class Planning(ABC):
    """What can stand for a trial that has not been run: a pilot, or a design."""

    @abstractmethod
    def _trials(self, wtp: ArrayLike | None) -> tuple[Trials, Floats]:
        """The source of trials, and the given values of wtp or else its own."""

    def power(
        self,
        subjects: ArrayLike | Mapping[Any, ArrayLike],
        wtp: ArrayLike | None = None,
        *,
        net_benefit: ArrayLike | None = None,
        replicates: int = 2000,
        seed: int = 0,
        memory: float = DEFAULT_MEMORY,
        chunk_size: int | None = None,
        progress: bool | None = None,
        precision: str = "float64",
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> pd.DataFrame:
        """The chance that a trial of each size would show a net benefit above zero.

        A trial succeeds if the lower confidence limit of its incremental net benefit is above zero.
        A result is taken as a pilot, and is resampled at each size, censoring included. A
        `PlannedTrial` is simulated. Each trial has its own estimate, influence-function error and
        normal limits at this `level`.

        Args:
            subjects: The sizes, per arm. For unequal arms, a dictionary from each arm to its sizes.
                Clusters are drawn whole: as many as hold so many subjects, on average.
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own.
            net_benefit: The true net benefit to assume, in money per patient: one for all, or one
                for each `wtp`. By default it is the pilot's estimate, or the design's exact value.
            replicates: The number of trials at each size.
            seed: The seed of the trials. Trial i depends on the seed and i alone.
            memory, chunk_size, progress, precision, client: How the trials are run, as in
                `CostEffectiveness.bootstrap`.
            checkpoint: A folder in which to keep finished trials, and from which to resume. It gets
                a folder for each size.

        Returns:
            A table with a row for each comparison, willingness to pay and size. `plot_power` draws
            it, and its `attrs["warnings"]` keeps the warnings.

            - `group`: the comparison, as in "new vs standard".
            - `wtp`, `per`: the willingness to pay, and the unit of effect that it is for.
            - `net_benefit`: the value taken as true, in money per patient.
            - `subjects`, `total`: the number in the compared arm, and in all arms.
            - `clusters`: their number in the trial, if the pilot has clusters.
            - `power`, `mc_se`: the share of trials that succeeded, and its Monte Carlo error.
            - `failed`: how many trials gave no estimate. They count as without success.

        Raises:
            DataError: If there is no `wtp`, or a size is not a whole number of 2 or more; or if the
                pilot has imputed values, uncertain inputs or no subjects to resample.
        """
        running = Running(memory, chunk_size, progress, client, checkpoint)
        effort = _effort(replicates, seed, precision, running)
        trials, values = self._trials(wtp)
        benefits, sizes = _benefits(trials, values, net_benefit), _sizes(subjects, trials.arms)
        described = pd.DataFrame([trials.columns(own) for own in sizes])
        notes = trials.cautions(benefits)
        power = np.empty((len(benefits.truth), len(sizes)))
        failed = np.empty(len(sizes), int)
        # The largest first, since a simulation of fewer subjects can reuse its program.
        for at in np.argsort(-sizes.max(axis=1)):
            power[:, at], failed[at] = trials.power(sizes[at], benefits, effort)
        table = benefits.keys.assign(net_benefit=benefits.truth).merge(described, how="cross")
        compared = np.delete(sizes, trials.comparator, axis=1).T
        table.insert(4, "subjects", np.repeat(compared, len(values), axis=0).ravel())
        table = table.assign(
            power=power.ravel(),
            mc_se=error_of_share(power.ravel(), effort.replicates),
            failed=np.tile(failed, len(power)),
        )
        table.attrs["arms"] = tuple(trials.arms)  # So that each has its own colour in a plot.
        table.attrs["warnings"] = notes + trials.judge(sizes, failed, effort.replicates)
        return table

    def sample_size(
        self,
        power: float = 0.8,
        wtp: ArrayLike | None = None,
        *,
        net_benefit: ArrayLike | None = None,
        replicates: int = 2000,
        seed: int = 0,
        memory: float = DEFAULT_MEMORY,
        chunk_size: int | None = None,
        progress: bool | None = None,
        precision: str = "float64",
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> pd.DataFrame:
        """The number of subjects that each arm needs to show a net benefit above zero.

        It searches for the size, equal in all arms, at which the method `power` reaches the target.

        Args:
            power: The target, between 0 and 1.
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own.
            net_benefit: The true net benefit to assume, in money per patient: one for all, or one
                for each `wtp`. By default it is the pilot's estimate, or the design's exact value.
            replicates: The number of trials at each size that is tried.
            seed: The seed of the trials.
            memory, chunk_size, progress, precision, client: How the trials are run, as in
                `CostEffectiveness.bootstrap`.
            checkpoint: A folder in which to keep finished trials, and from which to resume. It gets
                a folder for each size.

        Returns:
            A table with a row for each comparison and willingness to pay. Its `attrs["warnings"]`
            keeps the warnings.

            - `group`: the comparison, as in "new vs standard".
            - `wtp`, `per`: the willingness to pay, and the unit of effect that it is for.
            - `net_benefit`: the value taken as true, in money per patient.
            - `subjects`, `mc_se`: the number needed per arm, and its Monte Carlo error. Where no
              size will do, `subjects` is infinite.
            - `total`, `clusters`, `power`, `failed`: as the method `power` gives them at that size.
            - `pilot_lower`, `pilot_upper`: if the net benefit is a pilot's estimate, the smallest
              and largest size that its confidence limits would need.
            - `note`: why a row has no `power`. Either no size will do, or the size is too large to
              simulate and comes from the normal formula.

        Raises:
            DataError: If the target is no more than chance, or needs more `replicates`; and in the
                same cases as the method `power`.
        """
        target = arguments.fraction("power", power)
        running = Running(memory, chunk_size, progress, client, checkpoint)
        effort = _effort(replicates, seed, precision, running)
        trials, values = self._trials(wtp)
        if target <= 1 - trials.level:
            raise DataError(f"A power of {target:g} is no more than chance. The usual one is 0.8.")
        if effort.replicates < (fewest := round(_FEWEST_TRIALS / min(target, 1 - target))):
            raise DataError(f"A power of {target:g} needs {fewest:,} replicates or more.")
        benefits = _benefits(trials, values, net_benefit)
        notes = trials.cautions(benefits)
        table, more = size_table(trials, benefits, target, effort)
        table.attrs["warnings"] = notes + more
        return table


def _effort(replicates: int, seed: int, precision: str, running: Running) -> Effort:
    if not isinstance(running.checkpoint, str | os.PathLike | None):
        raise DataError(f"checkpoint must be the path of a folder, not {running.checkpoint!r}.")
    return Effort(
        arguments.whole("replicates", replicates, 2, limits.REPLICATES),
        arguments.whole("seed", seed, 0),
        arguments.choice("precision", precision, PRECISIONS),
        running,
    )


def _benefits(trials: Trials, wtp: Floats, assumed: ArrayLike | None) -> Benefits:
    arms, base = trials.arms, trials.comparator
    means = np.eye(2 * len(arms)).reshape(len(arms), 2, -1)
    pairs = np.delete(means, base, axis=0) - means[base]
    contrasts = np.vstack([np.outer(wtp, effect) - cost for cost, effect in pairs])
    groups = [f"{arm} vs {arms[base]}" for at, arm in enumerate(arms) if at != base]
    keys = pd.DataFrame(
        {"group": np.repeat(groups, len(wtp)), "wtp": np.tile(wtp, len(groups)), "per": trials.per}
    )
    if assumed is None:
        return Benefits(keys, contrasts, trials.true_values(contrasts), False)
    truth = arguments.values("net_benefit", assumed)
    if len(truth) not in (1, len(wtp)) or np.isinf(truth).any():
        raise DataError("net_benefit must be one finite number, or one for each wtp.")
    return Benefits(keys, contrasts, np.resize(truth, len(keys)), True)


def _sizes(subjects: Any, arms: tuple[str, ...]) -> Sizes:
    """[size, arm]"""

    def checked(given: ArrayLike) -> list[int]:
        values = arguments.values("subjects", given).tolist()
        return [arguments.whole("subjects", x, 2, limits.PLANNED) for x in values]

    if not isinstance(subjects, Mapping):
        return np.column_stack([checked(subjects)] * len(arms))
    by_arm = {find_label(label, arms): checked(given) for label, given in subjects.items()}
    if set(by_arm) != set(range(len(arms))) or len(subjects) != len(arms):
        raise DataError(f"subjects must name each arm once: {some(arms)}.")
    if len({len(own) for own in by_arm.values()} - {1}) > 1:
        raise DataError("subjects must give each arm one size, or as many as the other arms.")
    return np.column_stack(np.broadcast_arrays(*(by_arm[at] for at in range(len(arms)))))


def plot_power(
    table: pd.DataFrame,
    ax: "Axes | None" = None,
    *,
    against: str = "subjects",
    target: float | None = 0.8,
    currency: str | None = None,
) -> "Axes":
    """Draw the power of a planned trial, with bands of two Monte Carlo errors.

    Args:
        table: What the method `power` of a result or of a `PlannedTrial` returned.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        against: The horizontal axis. Against "subjects" there is a line for each willingness to
            pay; against "wtp", a line for each size.
        target: The power at which to draw a level line, or None for no line.
        currency: A sign or code for amounts of money, such as "€" or "CHF". It converts nothing.

    Returns:
        The matplotlib axes that were drawn on.

    Raises:
        DataError: If `table` is not a table of power, `against` is neither of those, or `target` is
            not between 0 and 1.

    >>> import jaxcost as jc
    >>> pilot = jc.cost_effectiveness(jc.simulate.trial_data(seed=0), 1461,
    ...                               comparator="standard", effect="qaly")
    >>> plot_power(pilot.power([50, 100, 200], wtp=[50_000, 60_000], replicates=200)).get_xlabel()
    'Subjects per arm'
    """
    from jaxcost.report import power_plots

    needed = {"group", "wtp", "per", "subjects", "total", "power", "mc_se"}
    if not isinstance(table, pd.DataFrame) or needed - set(table) or "note" in table or table.empty:
        raise DataError("plot_power draws the table that power() returns.")
    arguments.choice("against", against, ("subjects", "wtp"))
    target = None if target is None else arguments.fraction("target", target)
    return power_plots.power(ax, table, against, target, currency)
