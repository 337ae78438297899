"""Several families fitted to the same patients: how they fit, and where they lead."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.results.result import ContrastResult, time_units, with_options
from jaxcost.analyses.results.settings import keeps_options, plain
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.results.wording import MOST_QUOTED, listed, moment, named, number
from jaxcost.analyses.survival.description import excess_over, of_rows, with_terms
from jaxcost.analyses.survival.extrapolation.checks import warn_of_survivors
from jaxcost.analyses.survival.extrapolation.means import (
    EXTRA_COLUMNS,
    against_first,
    distinct_labels,
    integrate,
)
from jaxcost.analyses.survival.extrapolation.model import SurvivalModel
from jaxcost.analyses.survival.extrapolation.reading import along, worth_showing
from jaxcost.analyses.survival.extrapolation.records import Basis, Lifetime
from jaxcost.analyses.survival.families import AnyFamily, Spline, find_form
from jaxcost.analyses.survival.family_fits.averages import (
    averaged,
    counts,
    for_family,
    weighed,
    weights_from,
)
from jaxcost.analyses.survival.family_fits.fitting import ParametricHazards
from jaxcost.analyses.survival.family_fits.lifetimes import one_row
from jaxcost.analyses.survival.family_fits.observations import alike, observed, usual_profiles
from jaxcost.analyses.survival.parametric import (
    ParametricFit,
    Profiles,
    ReadRows,
    fit_rows,
    hazards_of,
    lifetimes_of,
    read_rows,
)
from jaxcost.arguments import Options
from jaxcost.data.formula_functions import offsets_typed
from jaxcost.data.profiles import read_profiles
from jaxcost.data.survival.life_tables import LifeTable
from jaxcost.errors import ConvergenceError, DataError, DataWarning, warn
from jaxcost.kernels.survival.forms import USUAL, Form
from jaxcost.report import page
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats
from jaxcost.tables.options import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STANDARD_FAMILIES = (
    *("exponential", "weibull", "gompertz", "gamma", "lognormal", "loglogistic", "gengamma"),
    Spline(1),
    Spline(2),
)
_MEANS = ("restricted mean", "lifetime mean")
_MOST_DRAWN = 4
"""The profiles that a report draws."""
_FOLLOW_UPS_DRAWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class FamilyComparison(ContrastResult):
    """Several families fitted to the same patients, from `compare_families`.

    `criteria()` says how well each fits during follow-up, and `tidy()` gives the mean survival to
    which each leads. `fits` has each family's own fit, and `average()` their weighted mean curve.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> both = jc.compare_families(heart, time="days", event="dead",
    ...                            families=["exponential", "weibull"])
    >>> list(both.fits), len(both.average().restricted_mean(3650).tidy())
    (['exponential', 'Weibull'], 1)
    """

    _fits: dict[str, ParametricFit]
    _own_notes: dict[str, tuple[str, ...]]
    """The warnings that are about one family only."""
    _shared_notes: tuple[str, ...]
    _profiles: pd.DataFrame
    _keys: pd.DataFrame
    _contrasts: Floats
    _described: pd.DataFrame
    _averages: dict[str, Basis] = field(default_factory=dict)
    """By criterion, so that the averages of all profiles share their fits."""

    @property
    def fits(self) -> dict[str, ParametricFit]:
        """Each family's fit, by its name in the tables."""
        return dict(self._fits)

    def tidy(self) -> pd.DataFrame:
        """Each family's restricted and lifetime mean survival.

        Returns:
            A table with these columns.

            - `family`; `quantity`, which is "restricted mean" or "lifetime mean"; and `group`,
              which is a profile or its difference from the first. There is a row for each
              combination.
            - `estimate`, `se`, `lower` and `upper`, in the data's `unit` of time.
            - `horizon`, the time up to which the mean is taken.
            - `beyond_follow_up`, the share of the estimate that is extrapolated.
            - `alive_at_horizon`, the share of patients with no event by then, or the difference in
              that share.
            - The family's `aic` and `bic`.
        """
        table = super().tidy().assign(unit=time_units(self._unit)).join(self._described)
        return table.join(self.criteria().set_index("family")[["aic", "bic"]], on="family")

    def criteria(self) -> pd.DataFrame:
        """How well each family fits the data. That says nothing of the time after follow-up.

        Returns:
            A table with a row for each `family`, from the lowest AIC (the best) up. It has the
            number of `parameters`, the `log_likelihood`, `aic` and `bic`. `aic_weight` and
            `bic_weight` are the family's weight in an `average` by each, and add up to 1.
        """
        rows = [
            (name, len(hazards_of(fit).names), fit.log_likelihood, fit.aic, fit.bic)
            for name, fit in self._fits.items()
        ]
        table = pd.DataFrame(rows, columns=["family", "parameters", "log_likelihood", "aic", "bic"])
        weights = {f"{x}_weight": weights_from(table[x].to_numpy()) for x in ("aic", "bic")}
        return table.assign(**weights).sort_values("aic", kind="stable", ignore_index=True)

    def average(self, profile: Profiles = None, *, criterion: str = "aic") -> SurvivalModel:
        """The mean of the families' survival curves, weighted by exp(−criterion / 2).

        The weights are estimates too. Errors are differentiated through them, and a bootstrap finds
        them again in each replicate, where a family that cannot be fitted gets no weight.

        Args:
            profile: A value for each covariate, as in `{"arm": "new"}`.
            criterion: "aic" or "bic".

        Returns:
            A `SurvivalModel` of the averaged curve.

        Raises:
            DataError: If there are several profiles, or a value is lacking or unknown.

        Buckland, Burnham and Augustin (1997), Biometrics 53:603.
        """
        criterion = arguments.choice("criterion", str(criterion).lower(), ("aic", "bic"))
        values = np.array([getattr(fit, criterion) for fit in self._fits.values()])
        found, outside = _lifetimes(self._fits, one_row(read_profiles(profile)))
        if criterion not in self._averages:
            self._averages[criterion] = weighed(self._records, values)
        each, weights = {name: own[0] for name, own in found.items()}, weights_from(values)
        mean = averaged(each, self._averages[criterion], weights, criterion, self._told)
        pairs = zip(each, weights, strict=True)
        notes = [text for name, weight in pairs if counts(weight) for text in self._own_notes[name]]
        own = {"criterion": criterion, "profile": mean.settings["profile"]}
        unused = ("profiles", "horizon", "lifetime")
        settings = {k: x for k, x in self._options_given.items() if k not in unused} | own
        warned = (*self._shared_notes, *notes, *outside)
        return SurvivalModel(
            mean._replace(warnings=warned, like=self._estimates, settings=settings)
        )

    def at(self, profile: Profiles = None) -> SurvivalModel:
        """The curve of one kind of patient, as the `average` of the families by AIC.

        For one family's curve, use `fits[name].at(profile)`.

        Args:
            profile: A value for each covariate, as in `{"arm": "new"}`.

        Returns:
            A `SurvivalModel` of the averaged curve.

        Raises:
            DataError: If there are several profiles, or a value is lacking or unknown.
        """
        return self.average(profile)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        profile: Profiles = None,
        kind: str = "survival",
        horizon: float | None = None,
    ) -> "Axes":
        """Draw every family's curve for one profile, over what the data show and beyond it.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones.
            profile: By default the last of those compared. The data drawn are those of its groups.
            kind: "survival", over the Kaplan-Meier curve; or "hazard", over the rates of events.
            horizon: Where the picture ends. By default, when the curves have nearly reached zero,
                or at five times the length of follow-up.

        Returns:
            The Matplotlib axes that were drawn on.

        Raises:
            DataError: If there are several profiles, `kind` is not known, or the horizon is not
                above zero.
        """
        from jaxcost.report.extrapolation_plots import extrapolated
        from jaxcost.report.plots import literal

        kind = arguments.choice("kind", kind, ("survival", "hazard"))
        frame = self._profiles.iloc[-1:] if profile is None else one_row(read_profiles(profile))
        each = {name: own[0] for name, own in _lifetimes(self._fits, frame)[0].items()}
        first, kept = next(iter(each.values())), alike(self._records, frame)
        if horizon is None:
            usual = float(np.median([worth_showing(own) for own in each.values()]))
            horizon = min(usual, _FOLLOW_UPS_DRAWN * first.last_seen)
        tables = {x: along(own, arguments.positive("horizon", horizon)) for x, own in each.items()}
        steps = observed(self._records[0].spells, kept, kind, self.level) if kept.any() else None
        ax = extrapolated(ax, tables, kind, first.last_seen, first.time_unit, steps)
        ax.set_title(literal("" if first.label == "all" else first.label), fontsize=10)
        return ax

    @property
    def _records(self) -> list[ParametricHazards]:
        return list(map(hazards_of, self._fits.values()))

    @property
    def _unit(self) -> str | None:
        return self._records[0].spells.time_unit

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        return self._keys, self._contrasts

    def _sections(self) -> list[Section]:
        table, criteria = self.tidy(), self.criteria()
        ended = moment(self._records[0].spells.exit.max(), self._unit)
        lines = [
            self._records[0].spells.describe(),
            *self._told.lines,
            f"Follow-up ended at {ended}. In the tables, {EXTRA_COLUMNS}",
            f"Uncertainty: {self._uncertainty(self._told.errors)}",
        ]
        shown = criteria.round({"aic_weight": 3, "bic_weight": 3})
        sections = [Section("Families compared", lines=lines), Section("Fit to the data", shown)]
        rank = {name: at for at, name in enumerate(criteria["family"])}
        table = table.sort_values("family", key=lambda x: x.map(rank), kind="stable")
        for (quantity, group), part in table.groupby(["quantity", "group"], sort=False):
            up_to = moment(part["horizon"].iloc[0], self._unit)
            title = f"{quantity.capitalize()} up to {up_to}{f': {group}' * (group != 'all')}"
            shares = ["beyond_follow_up"] * bool(part["beyond_follow_up"].any())
            shares += ["alive_at_horizon"]
            own = part[["family", "estimate", "se", "lower", "upper", *shares]]
            sections.append(Section(title, own.round(dict.fromkeys(shares, 3))))
        return sections

    def _contents(self, currency: str | None) -> page.Contents:
        figures, last_seen = [], self._records[0].spells.exit.max()
        beyond = "The shaded part is beyond follow-up, where the data cannot tell them apart."
        views = [
            ("Survival during follow-up", "survival", last_seen, "the Kaplan-Meier curve."),
            ("Survival, extrapolated", "survival", None, f"the Kaplan-Meier curve. {beyond}"),
            ("Hazard during follow-up", "hazard", last_seen, "the observed rate of events."),
            ("Hazard, extrapolated", "hazard", None, f"the observed rate of events. {beyond}"),
        ]
        for at, label in enumerate(self._keys["group"][: min(len(self._profiles), _MOST_DRAWN)]):
            for title, kind, horizon, data in views:
                draw = partial(self.plot, profile=self._profiles.iloc[[at]], kind=kind)
                caption = f"Each thin line is a family, and the thick one is {data}"
                heading = title + f": {label}" * (label != "all")
                figures.append(page.Figure(heading, caption, partial(draw, horizon=horizon)))
        return page.Contents(self._sections(), figures, self._findings(currency))

    def _findings(self, currency: str | None) -> list[str]:
        criteria, table = self.criteria(), self.tidy()
        best, simple = (criteria.loc[criteria[x].idxmin(), "family"] for x in ("aic", "bic"))
        other = ", and the lowest BIC" if best == simple else f", and the {simple} the lowest BIC"
        said = [f"The {best} model has the lowest AIC{other}. Both judge follow-up only."]
        groups = table[table["quantity"] == _MEANS[1]].groupby("group", sort=False)
        for group, part in list(groups)[:MOST_QUOTED]:
            low, high = (
                part.loc[at] for at in (part["estimate"].idxmin(), part["estimate"].idxmax())
            )
            whose = f" for {named(str(group), 'the value')}" * (group != "all")
            said.append(
                f"The lifetime mean{whose} ranges from {number(low['estimate'])} ({low['family']}) "
                f"to {number(high['estimate'])} {time_units(self._unit)} ({high['family']})."
            )
        return said


def _lifetimes(
    fits: Mapping[str, ParametricFit], profiles: pd.DataFrame
) -> tuple[dict[str, list[Lifetime]], tuple[str, ...]]:
    """Each family's curves; and any warning about the profiles, which is given once."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", DataWarning)
        found = {name: lifetimes_of(fit, profiles) for name, fit in fits.items()}
    texts = (str(x.message) for x in heard if x.category is DataWarning)
    return found, tuple(map(warn, dict.fromkeys(texts)))


def _read_families(families: Any) -> dict[str, tuple[AnyFamily, Form]]:
    """Each family with its form, by its name."""
    if not isinstance(families, Mapping | list | tuple) or len(families) == 0:
        raise DataError("families must be a list, as in ['weibull', jc.Spline(knots=2)].")
    given = list(families.values() if isinstance(families, Mapping) else families)
    forms = [find_form(family, USUAL) for family in given]
    names = list(map(str, families)) if isinstance(families, Mapping) else [x.title for x in forms]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise DataError(
            f"families has the {repeated[0]} model twice. Remove one; or if they differ, name them "
            "in a dictionary, as in {'first': ..., 'second': ...}."
        )
    return dict(zip(names, zip(given, forms, strict=True), strict=True))


def _fit_each(
    read: ReadRows, given: Options, families: dict[str, tuple[AnyFamily, Form]]
) -> tuple[dict[str, ParametricFit], dict[str, str]]:
    """The fits, in silence; and why the other families have none."""
    fits, failures = {}, {}
    unused = ("_defaults", "families", "profiles", "horizon", "lifetime")
    options = {name: plain(x) for name, x in vars(given).items() if name not in unused}
    for name, (family, form) in families.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                fit = fit_rows(read, given, form)
            fits[name] = with_options(fit, options | {"family": plain(family)})
        except (ConvergenceError, DataError) as error:
            failures[name] = error
    if not fits:
        raise next(iter(failures.values()))
    return fits, {name: str(error) for name, error in failures.items()}


def _sort_notes(
    fits: dict[str, ParametricFit], failures: dict[str, str]
) -> tuple[tuple[str, ...], dict[str, tuple[str, ...]]]:
    """Warn once of what all fits share and of those left out, and by name of each one's own."""
    each = {name: hazards_of(fit).warnings for name, fit in fits.items()}
    common = [x for x in next(iter(each.values())) if all(x in own for own in each.values())]
    common = common if len(fits) > 1 else []
    left = [f"The {x} model could not be fitted, and is left out. {y}" for x, y in failures.items()]
    weight = hazards_of(next(iter(fits.values()))).spells.weight
    if (weight != np.rint(weight)).any():
        left.append(
            "AIC and BIC take the weights as counts of patients, so they and the weights of an "
            "average depend on their scale. Scale them to add up to the effective sample size."
        )
    shared = tuple(map(warn, [*common, *left]))
    return shared, {
        name: tuple(warn(for_family(name, x)) for x in own if x not in common)
        for name, own in each.items()
    }


def _told(read: ReadRows, given: Options, names: Sequence[str], errors: str) -> Told:
    lines = [f"Each value of {given.by} had all its own parameters."] if given.by else []
    lines += [] if read.matched is None else [excess_over(read.matched.cohort.rates)]
    said = f"We fitted these models by maximum likelihood, {with_terms(given.formula)}: "
    own = Told(lines=lines, methods=[f"{said}{listed(names)}.", *lines])
    return joined(own, of_rows(read.spells, "robust"), Told(errors=errors))


@keeps_options
def compare_families(
    table: Table,
    formula: str = "1",
    *,
    time: str,
    event: str,
    families: Sequence[AnyFamily] | Mapping[str, AnyFamily] = STANDARD_FAMILIES,
    profiles: Profiles = None,
    horizon: float | None = None,
    lifetime: float | None = None,
    by: str | None = None,
    background: LifeTable | None = None,
    age: str = "age",
    sex: str = "sex",
    id: str | None = None,
    time_unit: str | None = None,
    entry: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: str | None = None,
    level: float = 0.95,
    event_value: object = None,
    origin: str | None = None,
    solver: str = "newton",
) -> FamilyComparison:
    """Fit several families, and set their fit and their mean survival side by side.

    At most one of the families is true, so the means have robust errors. A family that cannot be
    fitted is left out, with a warning.

    Args:
        table, formula, time, event, entry, weights, cluster: The data, the covariates and the
            columns, as in `parametric_survival`.
        families: A list, or a dictionary from your own names. By default the exponential, Weibull,
            Gompertz, gamma, log-normal, log-logistic and generalised gamma, and hazard splines with
            one and two knots.
        profiles: Whose means to give. By default each group in the data, with any other covariate
            at its median.
        horizon: Of the restricted means. By default the end of follow-up.
        lifetime: The horizon of the lifetime means, with the default of `lifetime_mean`. There is a
            warning if over 1% outlive it.
        by, background, age, sex, id, time_unit: As in `parametric_survival`.
        variance, level, event_value, origin, solver: As in `cox`.

    Returns:
        A `FamilyComparison`, with `criteria()`, the means in `tidy()`, `plot()`, `fits` and
        `average()`.

    Raises:
        DataError: If the table cannot be read as in `parametric_survival`, a family is unknown or
            repeated, a horizon is not above zero, or an `offset()` would act differently on the
            families.
        ConvergenceError: If no family can be fitted.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> both = compare_families(heart, time="days", event="dead",
    ...                         families=["exponential", "weibull"])
    >>> both.criteria()["family"].tolist()
    ['Weibull', 'exponential']

    Latimer (2011), NICE DSU Technical Support Document 14; Rutherford et al. (2020), Document 21.
    """
    given, chosen = Options.of(compare_families, locals()), _read_families(families)
    for name, value in {"horizon": horizon, "lifetime": lifetime}.items():
        if value is not None:
            arguments.positive(name, value)
    read = read_rows(table, given, [form for _, form in chosen.values()])
    if offsets_typed(formula) and len({form.multiplied for _, form in chosen.values()}) > 1:
        raise DataError(
            "The offset() would act in different ways on these families, as on the hazard in one "
            "and on the lifetime in another. Name families of one kind, or make it a plain term."
        )
    fits, failures = _fit_each(read, given, chosen)
    shared, own = _sort_notes(fits, failures)
    records = list(map(hazards_of, fits.values()))
    frame = usual_profiles(records) if profiles is None else read_profiles(profiles)
    each, outside = _lifetimes(fits, frame)
    curves = [curve for group in each.values() for curve in group]
    ends = horizon or max(x.last_seen for x in curves), lifetime or max(x.horizon for x in curves)
    found = integrate(curves * 2, np.repeat(ends, len(curves)).tolist())

    labels = max(map(distinct_labels, each.values()), key=lambda x: len(x[0]))
    groups, differences = against_first(labels)
    keys = pd.MultiIndex.from_product([_MEANS, list(fits), groups]).to_frame(
        index=False, name=["quantity", "family", "group"]
    )
    contrasts = np.kron(np.eye(2 * len(fits)), differences)
    described = found.described(contrasts)
    last = (keys["quantity"] == _MEANS[1]) & keys["group"].isin(labels)
    whose = keys["family"] + (", " + keys["group"] if len(labels) > 1 else "")
    alive = dict(zip(whose[last], described["alive_at_horizon"][last], strict=True))
    shared = read.notes + shared + found.joint.warnings
    notes = shared + sum(own.values(), ()) + outside
    result = FamilyComparison(
        replace(found.estimates, level=level),
        notes + warn_of_survivors(alive, ends[1], read.spells.time_unit),
        fits,
        own,
        shared,
        frame,
        keys[["family", "quantity", "group"]],
        found.contrasts(contrasts),
        described,
        _told=_told(read, given, list(fits), found.joint.errors),
    )
    return with_options(result, {"horizon": ends[0], "lifetime": ends[1], "profiles": plain(frame)})
