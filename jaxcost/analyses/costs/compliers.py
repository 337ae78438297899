"""What does the treatment do for those who take it when assigned to it?"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost.analyses.costs.description import describe
from jaxcost.analyses.costs.estimation.weighted_means import fit_by_arm, fit_means
from jaxcost.analyses.decisions.arms import (
    WithRatios,
    plausible_wtp,
    with_notes,
    wtp_values,
)
from jaxcost.analyses.decisions.description import FIELLER, against
from jaxcost.analyses.decisions.ratios import Ratio, ratio
from jaxcost.analyses.results.result import warned
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.results.wording import listed, named, quoted
from jaxcost.analyses.weighting.balance import FALSE_ALARMS, find_imbalance
from jaxcost.analyses.weighting.censoring import CensoringModel
from jaxcost.arguments import Options
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.container import CostData, costs_of
from jaxcost.data.costs.settings import LIFE, CostSettings, cost_settings
from jaxcost.data.costs.subject_columns import subject_column
from jaxcost.errors import DataError, warn
from jaxcost.kernels.costs.contrasts import ComplierTerms, complier_terms
from jaxcost.report.page import Contents
from jaxcost.report.summary import Section, format_number
from jaxcost.tables import columns, event_codes
from jaxcost.tables.columns import Flags, Floats, count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ANGRIST = (
    "Angrist JD, Imbens GW, Rubin DB (1996). Journal of the American Statistical Association "
    "91:444."
)
_WEAK_F, _WEAK_SHARE = 10, 0.1


class ComplierEffects(WithRatios):
    """Differences by intention to treat and among compliers, as `complier_effects` returns them.

    Each row of `tidy()` compares the treated arm with the comparator. Its `term` is one of these.

    - "share": the share of compliers, from 0 to 1.
    - "itt_cost", "complier_cost": the difference in mean cost, in money per patient.
    - "itt_effect", "complier_effect": the difference in mean effect.
    - "itt_net_benefit", "complier_net_benefit": in money per patient, if there is a `wtp`. With
      several values, each term ends in its own, as in "itt_net_benefit at 150".
    - "itt_icer", "complier_icer": in money per unit of effect. The two are equal.

    A complier effect is a ratio to the share, so its limits are Fieller's. `replicates()` has the
    share and the intention-to-treat differences.

    >>> import jaxcost as jc
    >>> table = jc.simulate.trial_table(seed=0).assign(took=lambda t: t["arm"] == "new")
    >>> data = jc.CostData(table, id="id", time="time", event="dead", cost="cost", group="arm",
    ...                    start="start", stop="stop")
    >>> jc.complier_effects(data, 1461, comparator="standard", received="took").tidy()["term"][0]
    'share'
    """

    def plot(self, ax: "Axes | None" = None, *, currency: str | None = None) -> "Axes":
        """Draw the differences in cost and net benefit, by intention to treat and among compliers.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If the share of compliers may be zero, so that their effects have no limits.
        """
        from jaxcost.report.plots import GREY, forest, with_interval

        table = self.tidy()
        table = table[table["term"].str.contains("cost|net_benefit")]
        if not np.isfinite(table[["lower", "upper"]]).all(axis=None):
            raise DataError(
                "The share of compliers may be zero, so their effects have no limits to draw."
            )
        names = table["term"].str.replace(r"^itt_(.*)", r"\1, as assigned", regex=True)
        names = names.str.replace(r"^complier_(.*)", r"\1, among compliers", regex=True)
        table = table.assign(name=names.str.replace("_", " ").str.capitalize())
        label = with_interval(self._group, self.level, currency)
        ax = forest(ax, table, "name", label, self.arms)
        ax.axvline(0, color=GREY, linewidth=0.8)
        return ax

    def _contents(self, currency: str | None) -> Contents:
        subtitle = f"An economic evaluation of {against(self.arms, self.comparator, 'arm')}"
        return self._report_of(super()._contents(currency)._replace(subtitle=subtitle), currency)

    def _findings(self, currency: str | None) -> list[str]:
        teller, rows = self._teller(currency), self.tidy().set_index("term")
        linear, arm = self._linear(), self.arms[1 - self._comparator]
        pair = np.array([linear["itt_cost"], linear["itt_effect"]])
        share = quoted(rows.loc["share"], self.level, lambda x: f"{x:.0%}")
        said = [
            "By intention to treat, everyone is analysed as assigned. "
            + teller.comparison(arm, self.comparator, self._estimates, pair),
            f"An estimated {share} of patients are compliers, who take the treatment only if "
            f"assigned to it. Among them the difference in cost is "
            f"{teller.cost(rows.loc['complier_cost'])}, and the difference in effect is "
            f"{teller.effect(rows.loc['complier_effect'])}. The ratio of the two is the same as by "
            "intention to treat.",
        ]
        benefits = (rows[rows.index.str.startswith(f"{x}_net")] for x in ("itt", "complier"))
        for wtp, all_, own in zip(
            self._wtp, *(x.to_dict("records") for x in benefits), strict=True
        ):
            said.append(
                f"If one {teller.gained} is worth {teller.amount(wtp)}, the net benefit of "
                f"{teller.name(arm)} is {teller.cost(all_)} by intention to treat, and "
                f"{teller.cost(own)} among compliers."
            )
        return said

    @property
    def _group(self) -> str:
        return f"{self.arms[1 - self._comparator]} vs {self.comparator}"

    def _contrasts(self) -> ComplierTerms:
        arms = np.eye(6).reshape(2, 3, 6)
        wtp = {f" at {columns.show(x)}" if len(self._wtp) > 1 else "": x for x in self._wtp}
        return complier_terms(arms[1 - self._comparator] - arms[self._comparator], wtp)

    def _linear(self) -> dict[str, Floats]:
        return self._contrasts().linear

    def _equal_effects(self) -> list[str]:
        equal = self._estimates.estimate(self._linear()["itt_effect"])[0] == 0
        return [self._group] if equal else []

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        linear = self._linear()
        keys = pd.DataFrame({"group": self._group, "term": list(linear)})
        return keys, np.array(list(linear.values()))

    def _quotients(self) -> dict[tuple[str, str], Ratio]:
        return {
            (self._group, term): ratio(self._estimates, np.array(pair))
            for term, pair in self._contrasts().ratios.items()
        }

    def _sections(self) -> list[Section]:
        lines = [f"The ICER is per {self._per}."]
        if len(self._wtp) == 1:
            lines.append(f"Net benefit is at {format_number(self._wtp[0])} per {self._per}.")
        return [
            *self._opening("Complier effects"),
            Section("Estimates", self._shown(self.tidy()), lines),
        ]


def _told(received: str, data: Costs, took: Flags) -> Told:
    uptake = listed(
        f"{count(int(took[x.members].sum()), 'patient')} in {named(x.label)}" for x in data.arms
    )
    said = [
        f"The treatment was received (column {received}) by {uptake}.",
        "The share of compliers is the difference between the arms in the share who received it, "
        "and a complier effect is the intention-to-treat difference divided by that share.",
        "This assumes that assignment was random, that it acts only through the treatment "
        "received, and that nobody does the opposite of what they are assigned.",
        "The intervals of ratios are by Fieller's method.",
    ]
    return Told(methods=said, references=[_ANGRIST, FIELLER], covers=["evaluation"])


def _warn_of_dropout(
    data: Costs, settings: CostSettings, model: CensoringModel, received: str, took: Flags
) -> tuple[str, ...]:
    """Whether censoring differs by the treatment received, and its model does not allow for it."""
    mixed = [at for at, arm in enumerate(data.arms) if np.ptp(1 * took[arm.members])]
    if not mixed or columns.folded(received) in map(columns.folded, model.columns):
        return ()
    fits, notes, clusters = fit_by_arm(data, settings.horizon, model), [], None
    if settings.cluster not in (None, data.subjects.index.name):
        name = str(settings.cluster)
        clusters = columns.labels(subject_column(data, name), name).codes
    for at in mixed:
        arm = data.arms[at]
        kinds = {f"{received} = 1": took[arm.members]}
        own = None if clusters is None else clusters[arm.members]
        if found := find_imbalance(fits[at], kinds, own, FALSE_ALARMS / len(mixed)):
            notes.append(
                f"Censoring differs by compliance in arm {arm.label!r}: {found.describe()}. Both "
                "the intention-to-treat and the complier effects may be biased. Allow for it, as "
                f"with censoring=jc.CensoringModel(strata={received!r})."
            )
    return tuple(map(warn, notes))


def _warn_of_weak_compliance(share: float, se: float) -> tuple[str, ...]:
    message = (
        f"Compliance is weak: the share is {share:.3f}, with an error of {se:.3f}. Complier "
        "effects are then unstable, and any direct effect of assignment is magnified in them."
    )
    return (warn(message),) if share**2 < _WEAK_F * se**2 or share < _WEAK_SHARE else ()


@keeps_options
def complier_effects(
    data: CostData,
    horizon: float | None = None,
    *,
    comparator: object,
    received: str,
    wtp: ArrayLike | None = None,
    effect: str = LIFE,
    effect_unit: str | None = None,
    method: str | None = None,
    discount: float = 0.0,
    effect_discount: float | None = None,
    compounding: str = "continuous",
    level: float = 0.95,
    cluster: str | None = None,
    totals: str | None = None,
    censoring: CensoringModel | None = None,
) -> ComplierEffects:
    """The effect of a treatment on those who take it when assigned to it, in a trial of two arms.

    Compliers take the treatment if assigned to it, and not otherwise. Their share is the difference
    between the arms in the share who received the treatment. A complier effect is the
    intention-to-treat difference divided by that share. This assumes that assignment was random,
    that it acts only through the treatment received, and that nobody does the opposite of what they
    are assigned.

    If those who refuse drop out sooner or later than the others, there is a warning. Then give
    `censoring=CensoringModel(strata=received)`.

    Args:
        data: The subjects and their costs, with the arm to which each was assigned.
        horizon: The time up to which costs and effects count, in the data's unit. For visits it is
            by default the last one, and totals need none.
        comparator: The arm that was not assigned the treatment.
        received: The column that is 1 for those who took the new treatment, in either arm, and 0
            for the others.
        wtp: One or more values of willingness to pay per unit of effect, for net benefits.
        effect, effect_unit, method, totals: As in `mean_cost`.
        discount: The annual discount rate, such as 0.035, for costs and by default for effects.
        effect_discount: A separate annual rate for effects.
        compounding: "continuous", "annual" or "stepped", as in `mean_cost`.
        level: The confidence level of the intervals, between 0 and 1.
        cluster: A column that groups subjects whose outcomes may be correlated, such as the
            hospital.
        censoring: A `CensoringModel`, if censoring depends on covariates. It is fitted in each arm.

    Returns:
        A `ComplierEffects`. Its `tidy()` has the share of compliers, and each difference both by
        intention to treat and among compliers. It can `plot`, `bootstrap` and `report`.

    Raises:
        DataError: If there are not two arms, `received` is not a 0/1 column, or the share of
            compliers is not above zero; if answers are missing; or if the horizon or an option does
            not suit the data, as in `mean_cost`.
        ConvergenceError: If the `censoring` model cannot be fitted.

    >>> import jaxcost as jc
    >>> table = jc.simulate.trial_table(seed=0)
    >>> table["took"] = (table["arm"] == "new") & (table["id"] % 5 > 0)
    >>> trial = jc.CostData(table, id="id", time="time", event="dead", cost="cost",
    ...                     start="start", stop="stop", group="arm")
    >>> found = complier_effects(trial, 1461, comparator="standard", received="took", wtp=150)
    >>> found.tidy().loc[0, ["term", "estimate"]].tolist()
    ['share', np.float64(0.8)]

    Angrist, Imbens and Rubin (1996), Journal of the American Statistical Association 91:444; Yee
    (2014), PhD thesis, University of Washington, chapter 4.
    """
    trial = costs_of(data).named_as(comparator)
    settings = cost_settings(trial, Options.of(complier_effects, locals()))
    if len(trial.labels) != 2:
        raise DataError(
            f"Complier effects compare two arms, named by group=, and not {len(trial.labels)}."
        )
    position, values = trial.find_comparator(comparator), wtp_values(wtp)
    took = event_codes.flags(subject_column(trial, received), received)
    uptake = [took[trial.arms[at].members].mean() for at in (1 - position, position)]
    if uptake[0] <= uptake[1] + 1e-12:
        raise DataError(
            f"The share of compliers is not above zero: column {received!r} is 1 for "
            f"{uptake[0]:.1%} of arm {trial.labels[1 - position]!r} and {uptake[1]:.1%} of the "
            "comparator. It must be 1 for those who took the new treatment, in either arm."
        )
    fit = fit_means(trial, settings, level, censoring, 1.0 * took)
    described = describe(fit.settings, trial)
    described = replace(described, told=joined(described.told, _told(received, trial, took)))
    plausible = plausible_wtp(
        described.basis, effect_unit, fit.estimates.values.reshape(2, 3)[:, :2]
    )
    result = ComplierEffects(
        fit.estimates, fit.warnings, described, fit.follow_up, position, values, plausible
    )
    linear = result._linear()
    notes = _warn_of_weak_compliance(uptake[0] - uptake[1], fit.estimates.se(linear["share"])[0])
    if fit.follow_up["censored"].any():
        notes += _warn_of_dropout(trial, settings, censoring or CensoringModel(), received, took)
    return with_notes(warned(result, notes))
