"""The named families of lifetimes, each with the way that covariates act on it."""

from typing import NamedTuple

from jaxcost.kernels.survival import families as laws
from jaxcost.kernels.survival.families import Law


class Form(NamedTuple):
    """A family with the way that covariates act on it."""

    title: str
    law: Law
    proportional: bool
    intercept: bool
    own: tuple[str, ...] = ()
    units: tuple[float, ...] = ()
    starts: tuple[tuple[float, ...], ...] = ((),)
    contains: tuple[str, ...] = ()
    """The titles of the families that are special cases of this one."""
    on_rate: bool = False
    """Whether a larger linear predictor hastens the event, though hazards are not proportional."""
    acts: str | None = None
    """What exp(coefficient) multiplies, if not the hazard or the lifetime. Empty if nothing."""
    knots: int | tuple[float, ...] | None = None
    """Of a spline: how many inner ones, or their times."""
    cure: str | None = None
    """The formula of the cure fraction, whose log odds are the last of `own`."""

    @property
    def sign(self) -> int:
        """1 if the linear predictor is like a log rate, and −1 if it is like a log time."""
        return 1 if self.proportional or self.on_rate else -1

    @property
    def multiplied(self) -> str:
        """What exp(coefficient) multiplies. It is empty for the probit scale."""
        usual = "hazard" if self.proportional else "time to the event"
        return usual if self.acts is None else self.acts


class _Usual(str):
    """An option that was left at its default."""

    __slots__ = ()


USUAL = _Usual("aft")
"""Covariates stretch time, unless the family has only one way for them to act."""


def _accelerated(title: str, law: Law, *contains: str) -> Form:
    return Form(title, law, False, True, ("log(scale)",), (1.0,), ((0.0,),), contains)


ACCELERATED = {
    "exponential": Form("exponential", laws.exponential, False, True),
    "weibull": _accelerated("Weibull", laws.weibull, "exponential"),
    "lognormal": _accelerated("log-normal", laws.log_normal),
    "loglogistic": _accelerated("log-logistic", laws.log_logistic),
    "gengamma": Form(
        "generalised gamma",
        laws.generalised_gamma,
        proportional=False,
        intercept=True,
        own=("log(scale)", "Q"),
        units=(1.0, 1.0),
        starts=((0.0, 1.0), (0.0, 0.0)),
        contains=("exponential", "Weibull", "log-normal", "gamma"),
    ),
}
PROPORTIONAL = {
    "exponential": Form("exponential", laws.constant_rate, True, True),
    "weibull": Form(
        "Weibull", laws.power_law, True, True, ("shape",), (1.0,), ((1.0,),), ("exponential",)
    ),
}
ON_RATE = {
    "gompertz": Form(
        "Gompertz", laws.gompertz, True, True, ("shape",), (1.0,), ((0.0,),), ("exponential",)
    ),
    "gamma": _accelerated("gamma", laws.gamma, "exponential")._replace(
        own=("log(shape)",), on_rate=True, acts="speed at which the event comes"
    ),
}
"""The families whose covariates act on the log of a rate, as in flexsurv, and in no other way."""
FAMILIES = (*ACCELERATED, *ON_RATE)
_SPELLINGS = {"generalisedgamma": "gengamma", "generalizedgamma": "gengamma"}


def spelled(family: object) -> str:
    """The name of a family as the tables have it."""
    name = "".join(filter(str.isalpha, str(family).lower()))
    return _SPELLINGS.get(name, name)


def forms_under(covariates: str) -> dict[str, Form]:
    """The named families whose covariates can act in this way."""
    if covariates == "ph":
        return PROPORTIONAL | {"gompertz": ON_RATE["gompertz"]}
    return ACCELERATED | (ON_RATE if left_alone(covariates) else {"gamma": ON_RATE["gamma"]})


def left_alone(covariates: str) -> bool:
    """Whether the argument `covariates` is its default."""
    return isinstance(covariates, _Usual)


def named_form(family: str, covariates: str) -> Form:
    """The form of a named family, under "aft" or "ph"."""
    if covariates not in ("aft", "ph"):
        raise ValueError(f"covariates must be 'aft' or 'ph', not {covariates!r}.")
    if not isinstance(family, str):
        raise ValueError(
            f"family must be a name, not {family!r}. Splines, cure models and families of your "
            "own are fitted by jc.parametric_survival, whose as_function() is pure JAX."
        )
    forms = forms_under(covariates)
    if spelled(family) not in forms:
        raise ValueError(
            f"With covariates={covariates!r}, family must be one of "
            f"{', '.join(map(repr, forms))}, not {family!r}."
        )
    return forms[spelled(family)]
