"""Which arm gives more quality-adjusted time, and at which utilities? Q-TWiST."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.decisions.findings import unsure
from jaxcost.analyses.multistate import description
from jaxcost.analyses.multistate.curves.answers import estimates_of
from jaxcost.analyses.multistate.curves.horizons import read_span
from jaxcost.analyses.multistate.curves.identification import require_predictable
from jaxcost.analyses.multistate.fitting.hazards import fit_again
from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.analyses.multistate.values.utilities import Utilities
from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.result import interval_columns, time_units
from jaxcost.analyses.results.told import joined
from jaxcost.analyses.results.wording import listed, named, opening
from jaxcost.arguments import Options
from jaxcost.data.multistate.sojourns import States
from jaxcost.data.profiles import read_profiles
from jaxcost.errors import DataError, naming
from jaxcost.inference.estimates import Estimates
from jaxcost.tables.columns import Floats, column, find_label, some

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class QTwist(Means):
    """Per `group`, and as their difference, the time in each state and its sum, `term` "qal".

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
    _arms: tuple[str, str]
    """The comparator, and then the other."""

    def thresholds(self, states: Sequence[Any] | None = None, points: int = 21) -> pd.DataFrame:
        """The difference in QAL as the utilities of one or two states run from 0 to 1.

        By default those are the first two whose utility is not 1. The others keep theirs, and so
        does every state whose utility is a function.
        """
        varied = self._varied(states)
        steps = np.linspace(0, 1, min(arguments.whole("points", points, 2), 201))
        names = [self._states.names[at] for at in varied]
        table = pd.MultiIndex.from_product([steps] * len(varied), names=names).to_frame(index=False)
        utilities = np.tile(self._utilities, (len(table), 1))
        utilities[:, varied] = table.to_numpy()
        found = interval_columns(self._estimates, np.hstack([-utilities, utilities]))
        return pd.concat([table, pd.DataFrame(found)], axis=1).assign(unit=self._unit)

    def plot(self, ax: "Axes | None" = None, *, states: Sequence[Any] | None = None) -> "Axes":  # type: ignore[override]
        """The threshold plot: which arm is better at each pair of utilities, and where surely."""
        from jaxcost.report.state_plots import threshold

        varied, table = self._varied(states), self.thresholds(states, 41).iloc[:, :-1]
        places = [self._palette.index(arm) for arm in self._arms]
        return threshold(ax, table, self._arms, self._utilities[varied], places)

    def _caption(self) -> str:
        if not self._numbered:
            return ""
        if len(self._varied(None)) == 1:
            return f"The gain at each utility, with its {100 * self.level:g}% interval shaded."
        return (
            "The gain at each pair of utilities. Where the plot is shaded, the "
            f"{100 * self.level:g}% interval favours one arm. The dot marks the utilities used."
        )

    def _findings(self, currency: str | None) -> list[str]:
        rows, (old, new) = self.tidy().to_dict("records"), map(named, self._arms)
        size = len(rows) // 3
        first, second, gain = (rows[at * size - 1] for at in (1, 2, 3))
        side = int(np.sign(gain["estimate"])) + 1
        how = ("less {} than", "the same {} as", "more {} than")[side]
        states = (f"{self._quoted(x, None)} in {named(x['term'], 'state')}" for x in rows[-size:-1])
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
    if len(labels) != 2 or reference is None:
        raise DataError(
            f"column {group!r} must hold two arms, of which comparator={comparator!r} is one, but "
            f"holds {some(labels)}."
        )
    order, shared = (reference, 1 - reference), group in fit.columns()
    if not shared and (cluster := fit.options.cluster) is not None:
        arms_in = pd.Series(arms.codes).groupby(paths.subject_labels(cluster).codes).nunique()
        if arms_in.max() > 1:
            raise DataError(
                f"The clusters of {cluster!r} span both arms, which so cannot be fitted apart. Put "
                f"{group!r} in the model's formula."
            )
    timing = given.horizon, given.discount, given.compounding, bool(utilities.functions)
    sources, asked, spans, pace = [], [], [], utilities.weights
    for at in order:
        with naming(f"arm {labels[at]!r}"):
            if shared:
                value = column(paths.frame, group)[paths.first][arms.codes == at].iloc[0]
                own, profile = fit, read_profiles(given.profile).assign(**{group: value})
            else:
                own, profile = fit_again(fit, paths.select(arms.codes == at)), given.profile
                notes += own.warnings
            sources.append(replace(own.source(profile, given.initial), like=like))
            require_predictable(own.estimator.process)
            span = read_span(sources[-1], own.states, time_unit, *timing)
            question, span = utilities.question(sources[-1], span, time_unit)
        asked.append(question)
        spans.append(span)
    estimates = estimates_of(asked) if shared else estimates_of(asked[:1], asked[1:])

    names = labels[order[0]], labels[order[1]]
    groups = [*names, f"{names[1]} vs {names[0]}"]
    keys = pd.MultiIndex.from_product([groups, [*states.living, "qal"]], names=["group", "term"])
    times = np.eye(len(states.living), len(pace))
    contrasts = np.kron(np.array([[1.0, 0], [0, 1], [-1, 1]]), np.vstack([times, pace]))
    notes = sum((x.warnings + y.warnings for x, y in zip(sources, spans, strict=True)), notes)
    arrangement = f"Arms: {'profiles of one fit' if shared else 'fitted apart'}, by {group}"
    lines = (*fit.describe(given.profile, given.initial), arrangement, utilities.describe())
    sizes = np.bincount(arms.codes)[list(order)].tolist()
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
