"""Which arm gives more quality-adjusted time, and at which utilities? Q-TWiST."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.means_table import Means
from jaxcost.analyses.regression import read_profiles
from jaxcost.analyses.result import interval_columns
from jaxcost.analyses.state_questions import describe_utilities
from jaxcost.analyses.state_readers import TimeInStates
from jaxcost.analyses.state_sources import estimates_of
from jaxcost.data.columns import Floats, column, find_label, some
from jaxcost.data.sojourns import States
from jaxcost.errors import DataError, naming

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxcost.analyses.multistate import MultiStateFit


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
    _arms: tuple[str, str]
    """The comparator, and then the other."""

    def thresholds(self, states: Sequence[Any] | None = None, points: int = 21) -> pd.DataFrame:
        """The difference in QAL as the utilities of one or two states run from 0 to 1.

        By default those are the first two whose utility is not 1. The others keep theirs.
        """
        varied = self._varied(states)
        steps = np.linspace(0, 1, min(arguments.whole("points", points, 2), 201))
        names = [self._states.names[at] for at in varied]
        table = pd.MultiIndex.from_product([steps] * len(varied), names=names).to_frame(index=False)
        utilities = np.tile(self._utilities, (len(table), 1))
        utilities[:, varied] = table.to_numpy()
        found = interval_columns(self._estimates, np.hstack([-utilities, utilities]))
        return pd.concat([table, pd.DataFrame(found)], axis=1)

    def plot(self, ax: "Axes | None" = None, *, states: Sequence[Any] | None = None) -> "Axes":  # type: ignore[override]
        """The threshold plot: which arm is better at each pair of utilities, and where surely."""
        from jaxcost.report.state_plots import threshold

        varied = self._varied(states)
        return threshold(ax, self.thresholds(states, 41), self._arms, self._utilities[varied])

    def _varied(self, states: Sequence[Any] | None) -> list[int]:
        if states is None:
            return np.flatnonzero(self._utilities != 1)[:2].tolist() or [0]
        listed = [states] if isinstance(states, str) else states
        varied = [self._states.find(name, "states") for name in listed]
        if (
            len(set(varied)) != len(varied)
            or not 0 < len(varied) < 3
            or max(varied) >= len(self._utilities)
        ):
            raise DataError("states must name one or two different living states.")
        return varied


def compare_arms(
    fit: "MultiStateFit",
    group: str,
    comparator: object,
    utilities: Any,
    timing: tuple[Any, Any, Any],
    profile: Any,
    initial: Any,
) -> QTwist:
    """See `MultiStateFit.q_twist`."""
    states, paths = fit._states, fit._fit.paths
    pace, arms = states.utilities(utilities), paths.subject_labels(group)
    arguments.positive("horizon", timing[0])
    labels, reference = arms.text(), find_label(comparator, arms.text())
    if len(labels) != 2 or reference is None:
        raise DataError(
            f"column {group!r} must hold two arms, of which comparator={comparator!r} is one, but "
            f"holds {some(labels)}."
        )
    order, shared = (reference, 1 - reference), group in fit._columns()
    if not shared and (cluster := fit._fit.options.cluster) is not None:
        arms_in = pd.Series(arms.codes).groupby(paths.subject_labels(cluster).codes).nunique()
        if arms_in.max() > 1:
            raise DataError(
                f"The clusters of {cluster!r} span both arms, which so cannot be fitted apart. Put "
                f"{group!r} in the model's formula."
            )
    sources, spans = [], []
    for at in order:
        with naming(f"arm {labels[at]!r}"):
            if shared:
                value = column(paths.frame, group)[paths.first].iloc[
                    int((arms.codes == at).argmax())
                ]
                own, given = fit, read_profiles(profile).assign(**{group: value})
            else:
                own, given = fit._refit(paths.select(arms.codes == at)), profile
            sources.append(replace(own._checked_source(given, initial), like=fit._estimates))
            spans.append(own._span(sources[-1], *timing))
    parts = [sources] if shared else [[source] for source in sources]
    estimates = estimates_of([(x, TimeInStates(x[0].process), spans[0].extra) for x in parts])

    names = labels[order[0]], labels[order[1]]
    groups = [*names, f"{names[1]} vs {names[0]}"]
    keys = pd.MultiIndex.from_product([groups, [*states.living, "qal"]], names=["group", "term"])
    contrasts = np.kron(np.array([[1.0, 0], [0, 1], [-1, 1]]), np.vstack([np.eye(len(pace)), pace]))
    notes = sum(
        (x.warnings + y.warnings for x, y in zip(sources, spans, strict=True)), fit.warnings
    )
    arrangement = f"Arms: {'profiles of one fit' if shared else 'fitted apart'}, by {group}"
    lines = (*fit._describe(profile, initial), arrangement, describe_utilities(states, pace))
    return QTwist(
        estimates,
        tuple(dict.fromkeys(notes)),
        keys.to_frame(index=False),
        contrasts,
        "Q-TWiST",
        (*lines, *spans[0].lines),
        sources[0].errors,
        "Expected time",
        states,
        pace,
        names,
    )
