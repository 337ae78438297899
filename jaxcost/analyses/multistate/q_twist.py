"""Which arm gives more quality-adjusted time, and at which utilities? Q-TWiST."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcost import arguments, limits
from jaxcost.analyses.decisions.findings import unsure
from jaxcost.analyses.multistate import description
from jaxcost.analyses.multistate.arms import arrangement, clusters_span, read_arms
from jaxcost.analyses.multistate.curves.answers import estimates_of
from jaxcost.analyses.multistate.curves.horizons import read_span
from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.analyses.multistate.values.utilities import Utilities
from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.result import interval_columns, time_units
from jaxcost.analyses.results.told import joined
from jaxcost.analyses.results.wording import MOST_QUOTED, listed, named, opening
from jaxcost.arguments import Options
from jaxcost.data.multistate.sojourns import States
from jaxcost.errors import DataError, naming
from jaxcost.inference.estimates import Estimates
from jaxcost.tables.columns import Floats, find_label, some

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class QTwist(Means):
    """A comparison of arms by quality-adjusted time, from `MultiStateFit.q_twist`.

    `tidy()` has rows for each `group`, which is an arm or its difference from the comparator. Each
    `term` is a living state, for the mean time in it, or "qal", for the sum of those weighted by
    utilities. `estimate`, `se`, `lower` and `upper` are in the data's `unit` of time.

    >>> import jaxcost as jc
    >>> paths, utilities = jc.datasets.stanford_paths(), {"waiting": 0.3, "transplanted": 0.8}
    >>> fit = jc.multistate(paths, "surgery", hazards="exponential")
    >>> result = fit.q_twist("surgery", horizon=365, utilities=utilities, comparator=0)
    >>> list(result.thresholds())[:3]
    ['waiting', 'transplanted', 'estimate']
    """

    _states: States
    _utilities: Floats
    """Of each living state, with 0 for a function; then 1 for each function's own QAL."""
    _numbered: tuple[int, ...]
    """The states whose utility is a number."""
    _arms: tuple[str, ...]
    """The comparator, and then the others."""

    def thresholds(
        self, states: Sequence[Any] | None = None, points: int = 21, *, arm: object = None
    ) -> pd.DataFrame:
        """The gain in quality-adjusted time as the utilities of one or two states run from 0 to 1.

        The other states keep their utilities.

        Args:
            states: The one or two living states whose utilities vary. Each must have been given a
                number, and not a function. By default they are the first two whose utility is not
                1.
            points: How many evenly spaced values each utility takes. At most 201 are used.
            arm: The arm to set against the comparator. By default, each of the others.

        Returns:
            A table with a row for each combination of utilities, and a column of them named after
            each varied state. `estimate`, `se`, `lower` and `upper` are the arm's gain over the
            comparator, in the data's `unit` of time. With more than two arms and no `arm`, a first
            column `group` names the comparison.

        Raises:
            DataError: If `states` is not one or two such states, `points` is below 2, or `arm` is
                not one of those compared.
        """
        if arm is None and len(self._arms) > 2:
            each = {
                f"{x} vs {self._arms[0]}": self.thresholds(states, points, arm=x)
                for x in self._arms[1:]
            }
            return (
                pd.concat(each, names=["group"])
                .reset_index(0, allow_duplicates=True)
                .reset_index(drop=True)
            )
        varied, own = self._varied(states), np.eye(len(self._arms))
        steps = np.linspace(0, 1, min(arguments.whole("points", points, 2), 201))
        names = [self._states.names[at] for at in varied]
        table = pd.MultiIndex.from_product([steps] * len(varied), names=names).to_frame(index=False)
        utilities = np.tile(self._utilities, (len(table), 1))
        utilities[:, varied] = table.to_numpy()
        found = interval_columns(
            self._estimates, np.kron(own[self._place(arm)] - own[0], utilities)
        )
        return pd.concat([table, pd.DataFrame(found)], axis=1).assign(unit=self._unit)

    def plot(  # type: ignore[override]
        self, ax: "Axes | None" = None, *, states: Sequence[Any] | None = None, arm: object = None
    ) -> "Axes":
        """Draw which arm is better at each pair of utilities, and where that is certain.

        If only one utility varies, it draws the gain against that utility, with its interval.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones.
            states: The one or two states whose utilities vary, as in `thresholds`.
            arm: The arm to set against the comparator. If there are several and none is named, the
                plot shows which of all the arms has the most quality-adjusted time.

        Returns:
            The Matplotlib axes that were drawn on.

        Raises:
            DataError: As `thresholds` does.
        """
        from jaxcost.report.state_plots import best_arm, threshold

        varied = self._varied(states)
        if arm is None and len(self._arms) > 2:
            tables = [self.thresholds(states, 101, arm=x).iloc[:, :-1] for x in self._arms[1:]]
            places = [self._palette.index(x) for x in self._arms]
            return best_arm(ax, tables, self._arms, self._utilities[varied], places)
        pair = self._arms[0], self._arms[self._place(arm)]
        table = self.thresholds(states, 41, arm=arm).iloc[:, :-1]
        places = [self._palette.index(x) for x in pair]
        return threshold(ax, table, pair, self._utilities[varied], places)

    def _place(self, arm: object) -> int:
        """Of the arm that is set against the comparator."""
        if (at := 0 if arm is None else find_label(arm, self._arms[1:])) is None:
            raise DataError(
                f"arm={arm!r} is not one of those that are compared with {self._arms[0]!r}: "
                f"{some(self._arms[1:])}."
            )
        return at + 1

    def _caption(self) -> str:
        if not self._numbered:
            return ""
        if len(self._varied(None)) == 1:
            return f"The gain at each utility, with its {100 * self.level:g}% interval shaded."
        if len(self._arms) > 2:
            return (
                "The arm with the most quality-adjusted time at each pair of utilities, whether or "
                "not its lead is certain. The dot marks the utilities used."
            )
        return (
            "The gain at each pair of utilities. Where the plot is shaded, the "
            f"{100 * self.level:g}% interval favours one arm. The dot marks the utilities used."
        )

    def _findings(self, currency: str | None) -> list[str]:
        rows, arms = self.tidy().to_dict("records"), len(self._arms)
        size = len(rows) // (2 * arms - 1)
        parts = [rows[at : at + size] for at in range(0, len(rows), size)]
        return [
            sentence
            for at in range(1, min(arms, MOST_QUOTED))
            for sentence in self._of_pair(parts[0][-1], parts[at][-1], parts[arms + at - 1])
        ]

    def _of_pair(self, first: Any, second: Any, differences: Sequence[Any]) -> list[str]:
        old, new, (*rows, gain) = named(first["group"]), named(second["group"]), differences
        side = int(np.sign(gain["estimate"])) + 1
        how = ("less {} than", "the same {} as", "more {} than")[side]
        states = (f"{self._quoted(x, None)} in {named(x['term'], 'state')}" for x in rows)
        return [
            f"{opening(new)} gave {how.format('quality-adjusted time')} {old}"
            f"{', though that is not certain' if unsure(gain) else ''}. Per patient, the "
            f"difference is {self._quoted(gain, None)}.",
            f"The mean is {self._quoted(second, None)} in {new}, and "
            f"{self._quoted(first, None)} in {old}.",
            f"Before weighting, the difference in time is {listed(states)}.",
        ]

    def _varied(self, states: Sequence[Any] | None) -> list[int]:
        if states is None:
            chosen = [at for at in self._numbered if self._utilities[at] != 1][:2]
            states = [self._states.names[at] for at in chosen or self._numbered[:1]]
        listed = [states] if isinstance(states, str) else states
        varied = [self._states.find(name, "states") for name in listed]
        if not 0 < len(set(varied) & set(self._numbered)) == len(varied) < 3:
            raise DataError(
                "states must name one or two different living states. Each needs a number as its "
                "utility, since a function cannot run from 0 to 1."
            )
        return varied


def compare_arms(
    fit: StateFit, given: Options, time_unit: str | None, like: Estimates, notes: tuple[str, ...]
) -> QTwist:
    """See `MultiStateFit.q_twist`."""
    states, paths, group, comparator = fit.states, fit.paths, given.group, given.comparator
    utilities, arms = Utilities(states, given.utilities), paths.subject_labels(group)
    arguments.positive("horizon", given.horizon)
    labels, reference = arms.text(), find_label(comparator, arms.text())
    if len(labels) < 2 or reference is None:
        raise DataError(
            f"column {group!r} must hold two arms or more, of which comparator={comparator!r} is "
            f"one, but holds {some(labels)}."
        )
    limits.ARMS.check(len(labels), f"group={group!r} gives")
    order = [reference, *(at for at in range(len(labels)) if at != reference)]
    if not (shared := group in fit.columns()) and clusters_span(fit, arms):
        which = "both" if len(labels) == 2 else "several"
        raise DataError(
            f"The clusters of {fit.options.cluster!r} span {which} arms, which so cannot be "
            f"fitted apart. Put {group!r} in the model's formula."
        )
    timing = given.horizon, given.discount, given.compounding, bool(utilities.functions)
    sources, asked, spans, pace = [], [], [], utilities.weights
    for arm in read_arms(fit, group, arms, order, given.profile, given.initial):
        with naming(f"arm {arm.label!r}"):
            sources.append(replace(arm.source, like=like))
            span = read_span(sources[-1], arm.fit.states, time_unit, *timing)
            question, span = utilities.question(sources[-1], span, time_unit)
        asked.append(question)
        spans.append(span)
    estimates = estimates_of(asked) if shared else estimates_of(*([own] for own in asked))

    names = tuple(labels[at] for at in order)
    groups = [*names, *(f"{name} vs {names[0]}" for name in names[1:])]
    keys = pd.MultiIndex.from_product([groups, [*states.living, "qal"]], names=["group", "term"])
    times, each = np.eye(len(states.living), len(pace)), np.eye(len(names))
    contrasts: Any = np.kron(np.vstack([each, each[1:] - each[0]]), np.vstack([times, pace]))
    notes = sum((x.warnings + y.warnings for x, y in zip(sources, spans, strict=True)), notes)
    lines = fit.describe(given.profile, given.initial)
    lines += [arrangement(fit, group), utilities.describe()]
    sizes = np.bincount(arms.codes)[order].tolist()
    told = joined(
        description.of_fit(fit),
        description.of_q_twist(group, names, shared, sizes),
        description.of_patient(given.profile, given.initial),
        description.of_utilities(utilities),
        description.of_span(time_unit, *timing[:3]),
    )
    return QTwist(
        estimates,
        tuple(dict.fromkeys(notes)),
        keys.to_frame(index=False),
        contrasts,
        "Q-TWiST",
        (*lines, *spans[0].lines),
        sources[0].errors,
        "Expected time",
        time_units(time_unit),
        states,
        pace,
        tuple(at for at in range(len(times)) if at not in utilities.functions),
        names,
        _palette=tuple(labels),
        _told=told,
    )
