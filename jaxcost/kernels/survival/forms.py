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
        contains=("exponential", "Weibull", "log-normal"),
    ),
}
PROPORTIONAL = {
    "exponential": Form("exponential", laws.constant_rate, True, True),
    "weibull": Form(
        "Weibull", laws.power_law, True, True, ("shape",), (1.0,), ((1.0,),), ("exponential",)
    ),
}
FAMILIES = tuple(ACCELERATED)
_SPELLINGS = {"generalisedgamma": "gengamma", "generalizedgamma": "gengamma"}


def spelled(family: object) -> str:
    """The name of a family as the tables have it."""
    name = "".join(filter(str.isalpha, str(family).lower()))
    return _SPELLINGS.get(name, name)


def named_form(family: str, covariates: str) -> Form:
    """The form of a named family, under "aft" or "ph"."""
    if covariates not in ("aft", "ph"):
        raise ValueError(f"covariates must be 'aft' or 'ph', not {covariates!r}.")
    forms = PROPORTIONAL if covariates == "ph" else ACCELERATED
    if not isinstance(family, str) or spelled(family) not in forms:
        raise ValueError(
            f"With covariates={covariates!r}, family must be one of "
            f"{', '.join(map(repr, forms))}, not {family!r}."
        )
    return forms[spelled(family)]
