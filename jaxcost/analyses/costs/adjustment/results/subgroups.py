"""A comparison within each subgroup, and whether the subgroups differ."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.decisions import frontier_and_evpi
from jaxcost.analyses.decisions.arms import Valued, middle_wtp
from jaxcost.analyses.decisions.ratios import ratio
from jaxcost.analyses.results.coefficient_tests import wald
from jaxcost.analyses.results.result import ContrastResult
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import money
from jaxcost.errors import DataError
from jaxcost.inference.distributions import wald_tail
from jaxcost.inference.estimates import Estimates
from jaxcost.report.page import Contents, Figure
from jaxcost.report.summary import Section, format_number
from jaxcost.tables.columns import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BOTH, _ALL_ARMS = "cost and effect", "all arms"


def tell_subgroups(column: str) -> Told:
    """How the subgroups of a column were compared."""
    said = (
        f"The analysis was repeated within each subgroup of {column}, with every model fitted "
        "again. Wald tests of interaction compared the subgroups' differences between arms."
    )
    return Told(methods=[said], covers=["subgroups"])


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(Valued[Estimates], ContrastResult):
    """The result of `subgroups()`. Its tables are by `subgroup`, and then as a comparison's are."""

    _column: str
    _sizes: pd.DataFrame
    _overall: Floats
    """[arm, (cost, effect)] The means of the whole analysis."""

    def sizes(self) -> pd.DataFrame:
        """By `subgroup` and `group`, the number of `subjects` analysed."""
        return self._sizes.copy()

    def tidy(self) -> pd.DataFrame:
        """By `subgroup`, `group` and `term`: each arm's means, and their differences."""
        return self._with_units(super().tidy())

    def icers(self) -> pd.DataFrame:
        """By `subgroup` and comparison: the differences, the ICER, its label and Fieller's set."""
        return pd.DataFrame(
            {"subgroup": label, "group": group} | ratio(self._estimates, pair).details(self._per)
            for label, group, pair in self._pairs()
        )

    def net_benefit(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """By `subgroup`: the incremental net benefit, and its `probability` of exceeding 0."""
        values = self._thresholds(wtp)
        tables = [
            pd.DataFrame(
                {"subgroup": label, "group": group, "wtp": values, "per": self._per}
                | frontier_and_evpi.net_benefit(self._estimates, pair, values)
            )
            for label, group, pair in self._pairs()
        ]
        return pd.concat(tables, ignore_index=True)

    def interaction(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """Wald tests that a difference between arms is the same in every subgroup.

        Returns:
            By `group` and `term`, the `statistic`, its `df` and its `p_value`. The terms are
            "cost", "effect", "cost and effect" together, and the net benefit at each `wtp`. With
            several comparisons, the group "all arms" tests them together. With clusters or
            imputation the p-value is from the F law. A term that has no error has no row.
        """
        terms = {"cost": np.eye(2)[:1], "effect": np.eye(2)[1:], _BOTH: np.eye(2)}
        for value in self._thresholds(wtp) if self._wtp or wtp is not None else ():
            terms[_benefit_term(value)] = np.array([[-1, value]])
        gaps = {group: own[1:] - own[0] for group, own in self._by_subgroup().items()}
        if len(gaps) > 1:
            gaps[_ALL_ARMS] = np.concatenate(list(gaps.values()))
        rows = []
        for group, own in gaps.items():
            for term, mix in terms.items():
                if len(contrasts := self._distinct(np.vstack(list(mix @ own)))):
                    statistic, df = wald(self._estimates, contrasts)
                    rows.append((group, term, statistic, df, self._p_value(statistic, contrasts)))
        return pd.DataFrame(rows, columns=["group", "term", "statistic", "df", "p_value"])

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str | None = None,
        wtp: float | None = None,
        currency: str | None = None,
    ) -> "Axes":
        """A forest plot of the differences in "net_benefit", "cost" or "effect".

        By default it is of the net benefit if a willingness to pay is known, and else of the cost.
        Of the analysis's several values of `wtp`, the middle one is taken.
        """
        from jaxcost.report.plots import with_interval
        from jaxcost.report.subgroup_plots import subgroup_forest

        priced = wtp is not None or bool(self._wtp)
        kind = kind or ("net_benefit" if priced else "cost")
        if arguments.choice("kind", kind, ("net_benefit", "cost", "effect")) == "net_benefit":
            values = self._thresholds(None if wtp is None else arguments.number("wtp", wtp))
            wtp = middle_wtp(values)
            table, term, mix = self.net_benefit(wtp), _benefit_term(wtp), [-1, wtp]
            name, unit = f"Net benefit at {money(wtp, currency)} per {self._per}", None
        elif wtp is not None:
            raise DataError(f"wtp does not apply to a plot of the {kind}. Leave it out.")
        else:
            table, term, mix = self.tidy(), kind, [kind == "cost", kind == "effect"]
            table = table[(table["term"] == kind) & ~table["group"].isin(self.arms)]
            name = f"Difference in {kind}"
            unit = currency if kind == "cost" else self._method.basis.units["effect"]
        overall = self._overall @ np.array(mix, float)
        tests = self.interaction(wtp)
        p_values = tests.loc[tests["term"] == term, "p_value"]
        return subgroup_forest(
            ax,
            table,
            self._sizes,
            np.delete(overall - overall[self._comparator], self._comparator).tolist(),
            self._column,
            with_interval(name, self.level, unit),
            f"Interaction: {_p_text(p_values.iloc[-1])}" if len(p_values) else "",
        )

    def told(self) -> Told:
        """What the analysis's own report says of this, through its `including`."""
        (_, *tables), figures, findings = self._contents(None)[:3]
        sections = [x._replace(title=f"Subgroups by {self._column}: {x.title}") for x in tables]
        return tell_subgroups(self._column)._replace(
            sections=sections,
            figures=figures[:1] if self._wtp else figures,
            findings=findings,
            warnings=self.warnings,
        )

    @property
    def _labels(self) -> list[str]:
        return list(dict.fromkeys(self._sizes["subgroup"]))

    def _cells(self) -> Floats:
        """The contrasts [subgroup, arm, (cost, effect), estimate] that pick each mean."""
        shape = len(self._labels), len(self.arms), 2
        return np.eye(int(np.prod(shape))).reshape(*shape, -1)

    def _by_subgroup(self) -> dict[str, Floats]:
        """Each comparison's contrasts [subgroup, (cost, effect), estimate]."""
        cells = self._cells()
        return {
            f"{label} vs {self.comparator}": cells[:, at] - cells[:, self._comparator]
            for at, label in enumerate(self.arms)
            if at != self._comparator
        }

    def _pairs(self) -> list[tuple[str, str, Floats]]:
        groups = self._by_subgroup().items()
        return [(x, group, own[at]) for at, x in enumerate(self._labels) for group, own in groups]

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        groups = dict(zip(self.arms, self._cells().swapaxes(0, 1), strict=True))
        groups |= self._by_subgroup()
        keys = [
            (x, group, term)
            for x in self._labels
            for group in groups
            for term in ("cost", "effect")
        ]
        contrasts = np.stack(list(groups.values()), axis=1).reshape(len(keys), -1)
        return pd.DataFrame(keys, columns=["subgroup", "group", "term"]), contrasts

    def _p_value(self, statistic: float, contrasts: Floats) -> float:
        """A covariance from few clusters is itself uncertain, as in Hotelling's T²."""
        df, freedom = len(contrasts), float(self._estimates.degrees_of_freedom(contrasts).min())
        if self._method.cluster is None:
            return wald_tail(df, statistic, freedom)
        clusters = int((self._estimates.samples[0].design.size > 0).sum())
        if np.isinf(freedom):  # Pooled errors have had this factor already.
            freedom = max(clusters - len(self.arms), 1)
            statistic *= freedom / clusters
        if (left := freedom - df + 1) <= 0:
            raise DataError("The test has too many terms for the clusters behind it.")
        return wald_tail(df, statistic * left / freedom, left)

    def _applied(self) -> dict[str, Any]:
        return super()._applied() | {"subgroups": {self._column: tuple(self._labels)}}

    def _distinct(self, contrasts: Floats) -> Floats:
        """Those that have an error, as the lifetimes do not in a trial with no deaths."""
        return contrasts[self._estimates.se(contrasts) > 0]

    def _equal_effects(self) -> list[str]:
        table = self.icers()
        return (table["group"] + ", " + table["subgroup"])[table["effect"] == 0].tolist()

    def _sections(self) -> list[Section]:
        sizes = self._sizes.pivot(index="subgroup", columns="group", values="subjects")
        sizes = sizes.loc[self._labels, list(self.arms)].add_prefix("arm ").reset_index()
        table = self._shown(self.tidy())
        icers = pd.DataFrame(
            {"subgroup": label, "group": group, "label": found.label}
            | {f"per {self._per}": found.estimate if found.is_trade_off else ""}
            | {f"{100 * self.level:g}% Fieller set": found.describe_set()}
            for label, group, pair in self._pairs()
            for found in [ratio(self._estimates, pair)]
        )
        sections = [
            self._heading(f"Subgroups by {self._column}"),
            Section("Subjects", sizes),
            Section("Differences between arms", table[~table["group"].isin(self.arms)]),
            Section("Incremental cost-effectiveness ratios", icers),
        ]
        if self._wtp:
            benefit = self.net_benefit().drop(columns="per").round({"probability": 3})
            title = f"Incremental net benefit, by willingness to pay per {self._per}"
            sections.append(Section(title, benefit))
        caution = (
            "A small p-value says that the difference between arms is not the same in all "
            "subgroups. The tests have little power, and do not allow for other subgroups tried."
        )
        tests = self._tests()
        return [*sections, Section("Tests of interaction", tests[0], [tests[1] or caution])]

    def _tests(self) -> tuple[pd.DataFrame | None, str]:
        """The tests, or else why there are none."""
        try:
            return self.interaction(), ""
        except DataError as error:
            return None, str(error)

    def _contents(self, currency: str | None) -> Contents:
        tests, findings = self._tests()[0], []
        joint = [] if tests is None else tests.loc[tests["term"] == _BOTH, "p_value"].tolist()
        for p_value in joint[-1:]:  # With several comparisons, that of them all.
            evidence = "evidence" if p_value < 1 - self.level else "no clear evidence"
            findings.append(
                f"There was {evidence} that the differences between arms in cost or effect "
                f"depended on {self._column} (test of interaction, {_p_text(p_value)})."
            )
        caption = "The dashed line is the estimate of the whole analysis."
        kinds = {"net_benefit": "Net benefit"} if self._wtp else {}
        figures = [
            Figure(
                f"{name} by {self._column}",
                caption,
                partial(self.plot, kind=kind, currency=currency),
            )
            for kind, name in (kinds | {"cost": "Cost", "effect": "Effect"}).items()
        ]
        return Contents(self._sections(), figures, findings)


def _benefit_term(wtp: float) -> str:
    return f"net benefit at {format_number(wtp)}"


def _p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}" if p < 0.1 else f"p = {p:.2f}"
