"""The families that `parametric_survival` knows, and how to define another."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from jaxcost import arguments
from jaxcost.compiling import compiled
from jaxcost.errors import DataError
from jaxcost.inference.execution.snapshots import Snapshot
from jaxcost.kernels.survival.families import STANDARD, FromCumulative
from jaxcost.kernels.survival.flexible import Cured, SplineLaw
from jaxcost.kernels.survival.forms import (
    FAMILIES,
    USUAL,
    Form,
    forms_under,
    left_alone,
    spelled,
)
from jaxcost.tables.columns import count, show

MOST_KNOTS = 10


@dataclass(frozen=True, eq=False)
class Family:
    """A family of your own for `parametric_survival`, given by its cumulative hazard.

    Each fit takes the function, and the variables that it reads, as they are at that moment. The
    fit has no intercept, so the parameters must include the curve's rate or scale.

    Args:
        cumulative_hazard: A function `cumulative_hazard(time, **parameters)` of one time, written
            with `jax.numpy`. It is the cumulative hazard where every covariate is zero, and must be
            0 at time zero.
        start: A dictionary that names the parameters and gives each a first guess. That guess also
            sets its scale.
        name: What tables and reports call the family.

    Raises:
        DataError: When it is fitted, if the function does not take a time and the names in `start`,
            is not written in JAX, or is not 0 at time zero.

    >>> gompertz = Family(lambda t, rate, growth: rate * jnp.expm1(growth * t) / growth,
    ...                   start={"rate": 0.1, "growth": 0.05}, name="Gompertz")
    """

    cumulative_hazard: Callable[..., Any]
    start: Mapping[str, float]
    name: str = "user-defined"


@dataclass(frozen=True)
class Spline:
    """Royston and Parmar's family: a natural cubic spline in log time, plus the covariates.

    The outer knots are at the first and last event. Beyond the last the spline is a straight line,
    so the curve goes on like a Weibull, log-logistic or log-normal one, which are what `knots=0`
    gives. A bootstrap keeps the knots where they are.

    Args:
        knots: How many inner knots, at equal quantiles of the log event times; or their times.
        scale: What the spline gives: the log cumulative "hazard", the log "odds" of the event, or
            its "normal" quantile. A positive coefficient means an earlier event.

    Raises:
        DataError: If there are more than 10 knots, or the scale is unknown.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> fit = jc.parametric_survival(heart, time="days", event="dead", family=Spline(knots=1))
    >>> fit.tidy()["term"].tolist()
    ['Intercept', 'gamma1', 'gamma2']

    Royston and Parmar (2002), Statistics in Medicine 21:2175.
    """

    knots: int | Sequence[float] = 1
    scale: str = "hazard"

    def __post_init__(self) -> None:
        arguments.choice("scale", self.scale, STANDARD)
        knots: int | tuple[float, ...]
        if np.ndim(self.knots) == 0:
            knots = size = arguments.whole("knots", self.knots, 0)
        else:
            knots = tuple(np.sort(arguments.non_negative_values("knots", self.knots)).tolist())
            size = len(knots)
        if size > MOST_KNOTS:
            raise DataError(
                f"A spline takes at most {MOST_KNOTS} inner knots, not {size}. To give a knot's "
                "time, put it in a list."
            )
        object.__setattr__(self, "knots", knots)


@dataclass(frozen=True)
class Cure:
    """A mixture cure model: a fraction never has the event, and the others follow a family.

    Survival is p + (1 − p)·S(t). The formula of the fit acts on S. For deaths, fit it with
    `background=`, so that those who are cured still die as the population does.

    Args:
        family: The law of those who are not cured.
        formula: The covariates of the log odds of cure. By default all have one fraction.

    Raises:
        DataError: If the family is unknown, or is itself a cure model.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> fit = jc.parametric_survival(heart, time="days", event="dead", family=Cure("exponential"))
    >>> fit.tidy()["term"].tolist()
    ['Intercept', 'logit(cure)']

    Boag (1949), Journal of the Royal Statistical Society B 11:15.
    """

    family: str | Family | Spline = "weibull"
    formula: str = "1"

    def __post_init__(self) -> None:
        if isinstance(self.family, Cure):
            raise DataError("The family of a Cure cannot be another Cure.")
        require_family("The family of a Cure", self.family, ())
        if not isinstance(self.formula, str):
            raise DataError("The formula of a Cure lists covariates as text, as in 'arm + age'.")


AnyFamily: TypeAlias = str | Family | Spline | Cure


def require_family(name: str, family: object, others: tuple[str, ...]) -> None:
    """Refuse an argument that is neither a family nor one of the `others`."""
    if not isinstance(family, Family | Spline | Cure) and spelled(family) not in FAMILIES:
        arguments.choice(name, family, others + FAMILIES)


def has_proportional_form(family: AnyFamily) -> bool:
    """Whether covariates can multiply this family's hazard, or that of those not cured."""
    if isinstance(family, Cure):
        return has_proportional_form(family.family)
    if isinstance(family, Spline):
        return family.scale == "hazard"
    return isinstance(family, Family) or spelled(family) in forms_under("ph")


def family_title(family: AnyFamily) -> str:
    """The name of a family in a summary."""
    return family.name if isinstance(family, Family) else find_form(family, USUAL).title


def find_form(family: AnyFamily, covariates: str) -> Form:
    """The form of a family, where covariates act in this way."""
    proportional = arguments.choice("covariates", covariates, ("aft", "ph")) == "ph"
    if isinstance(family, Family):
        return _own_form(family, proportional)
    if isinstance(family, Cure):
        return _cure_form(find_form(family.family, covariates), family.formula)
    if isinstance(family, Spline):
        if left_alone(covariates) or (proportional and family.scale == "hazard"):
            return _spline_form(family)
        raise DataError(
            f"A spline's covariates act on its scale, here {family.scale!r}. Leave covariates= out."
        )
    if (name := spelled(family)) in ("spline", "cure"):
        raise DataError(f"Give family=jc.{name.title()}(...), and not the text {family!r}.")
    arguments.choice("family", name if name in FAMILIES else family, FAMILIES)
    if name not in forms_under(covariates):
        lacks, other = ("proportional-hazards", "aft") if proportional else ("accelerated", "ph")
        raise DataError(f"family={family!r} has no {lacks} form. Use covariates={other!r}.")
    return forms_under(covariates)[name]


def _spline_form(spline: Spline) -> Form:
    knots = spline.knots if isinstance(spline.knots, int) else tuple(spline.knots)
    inner, scale = knots if isinstance(knots, int) else len(knots), spline.scale
    title = f"spline ({scale}, {count(inner, 'knot')})"
    plain = {"hazard": ("exponential", "Weibull"), "odds": ("log-logistic",)}
    return Form(
        title if isinstance(knots, int) else f"{title[:-1]} at {' and '.join(map(show, knots))})",
        SplineLaw(scale, inner),
        proportional=scale == "hazard",
        intercept=True,
        own=tuple(f"gamma{at + 1}" for at in range(inner + 1)),
        units=(1.0,) * (inner + 1),
        starts=((1.0,) + (0.0,) * inner,),
        contains=plain.get(scale, ("log-normal",)),
        on_rate=True,
        acts={"odds": "odds of having had the event", "normal": ""}.get(scale),
        knots=knots,
    )


def _cure_form(uncured: Form, formula: str) -> Form:
    return uncured._replace(
        title=f"{uncured.title} cure",
        law=Cured(uncured.law, len(uncured.own)),
        proportional=False,
        own=(*uncured.own, "logit(cure)"),
        units=(*uncured.units, 1.0),
        starts=tuple((*own, odds) for own in uncured.starts for odds in (-2.0, 0.0)),
        contains=tuple(f"{title} cure" for title in uncured.contains),
        on_rate=uncured.sign > 0,
        acts=uncured.multiplied and f"{uncured.multiplied} for those not cured",
        cure=formula,
    )


@dataclass(frozen=True)
class _AsItWas:
    """A cumulative hazard that no later change to its surroundings can reach."""

    hazard: Snapshot
    names: tuple[str, ...]

    def __call__(self, time: Any, **parameters: Any) -> Any:
        return self.hazard(time, *(parameters[name] for name in self.names))


def _by_position(hazard: Callable[..., Any], names: tuple[str, ...], time: Any, *own: Any) -> Any:
    return hazard(time, **dict(zip(names, own, strict=True)))


@compiled("hazard")
def _at(hazard: Snapshot, *time_and_own: Any) -> Any:
    return hazard(*time_and_own)


def frozen(family: Any) -> Any:
    """Any family, with a user's own function in it as that is at this moment."""
    if isinstance(family, Cure):
        return Cure(frozen(family.family), family.formula)
    return as_it_is_now(family) if isinstance(family, Family) else family


def as_it_is_now(family: Family) -> Family:
    """The checked family, with its function and starting values as they are at this moment."""
    if isinstance(family.cumulative_hazard, _AsItWas):
        return family
    start = {name: arguments.number(f"The start of {name}", x) for name, x in family.start.items()}
    function = partial(_by_position, family.cumulative_hazard, tuple(start))
    try:
        hazard = Snapshot(function, *np.zeros(1 + len(start)))
        at_zero = _at(hazard, *np.array([0, *start.values()], float))
    except TypeError as error:
        raise DataError(
            "The cumulative hazard must take a time and the names in start, and use jax.numpy "
            f"throughout: {str(error).splitlines()[0]}"
        ) from None
    if at_zero.shape != () or abs(at_zero) > 1e-12:
        raise DataError(
            f"A cumulative hazard is one number, and 0 at time zero; this gives {at_zero}."
        )
    return Family(_AsItWas(hazard, tuple(start)), start, family.name)


def _own_form(given: Family, proportional: bool) -> Form:
    family = as_it_is_now(given)
    assert isinstance(family.cumulative_hazard, _AsItWas)
    units = tuple(abs(x) or 1.0 for x in family.start.values())
    law = FromCumulative(family.cumulative_hazard.hazard, units, proportional)
    first = tuple(np.sign(list(family.start.values())).tolist())
    return Form(family.name, law, proportional, False, tuple(family.start), units, (first,))
