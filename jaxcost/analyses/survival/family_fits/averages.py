"""The average of several families' curves, weighted by how well each fits."""

from collections.abc import Sequence

import numpy as np

from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import listed
from jaxcost.analyses.survival.extrapolation.records import Basis, Lifetime
from jaxcost.analyses.survival.family_fits.fitting import ParametricHazards
from jaxcost.data.survival.spells import describe_errors
from jaxcost.inference.covariances import covariance_of
from jaxcost.inference.samples import Sample, linearise
from jaxcost.kernels.survival.lifetimes import Averaged, LifeCurve, Weighed, WithBackground
from jaxcost.tables.columns import Floats

_NEGLIGIBLE = 0.005
"""A weight too small to name, or to pass on its family's warnings for."""
SOURCE = "Buckland ST, Burnham KP, Augustin NH (1997). Biometrics 53:603."


def weights_from(criteria: Floats) -> Floats:
    """Each in proportion to exp(−criterion / 2)."""
    relative = np.exp((criteria.min() - criteria) / 2)
    return relative / relative.sum()


def weighed(fits: Sequence[ParametricHazards], criteria: Floats) -> Basis:
    """The fits and their weights as one vector, whose errors count how the weights would vary."""
    heights = np.array([fit.found.final.value for fit in fits])
    prepared = [fit.fitted for fit in fits], criteria / 2 + heights
    sample = Sample(Weighed(tuple(fit.likelihood for fit in fits)), prepared, fits[0].plan)
    parameters, influence = linearise(sample)
    spells, names = fits[0].spells, dict.fromkeys(x for fit in fits for x in fit.columns)
    errors = f"{describe_errors(spells, 'robust')}, which count the choice of family"
    return Basis(parameters, covariance_of(influence), sample, spells, tuple(names), errors)


def averaged(
    each: dict[str, Lifetime], basis: Basis, weights: Floats, criterion: str, told: Told
) -> Lifetime:
    """The weighted mean of one profile's curves."""
    curves = list(each.values())
    sizes, first = tuple(len(own.parameters[0]) for own in curves), curves[0]
    curve: LifeCurve = Averaged(tuple(own.curve for own in curves), sizes)
    arrays: object = [own.arrays for own in curves]
    if first.cohort is not None:  # The background is the same for all, and is added once.
        excess = tuple(x.curve.excess for x in curves if isinstance(x.curve, WithBackground))
        curve = WithBackground(Averaged(excess, sizes))
        arrays = [own.arrays[0] for own in curves], first.arrays[1]
    ranked = sorted(zip(weights, each, strict=True), reverse=True)
    counting = {name: weight for weight, name in ranked if weight >= _NEGLIGIBLE}
    said = (
        f"The survival curves of {len(each)} families were averaged, with weights from the "
        f"{criterion.upper()}: {listed(f'{name} {x:.0%}' for name, x in counting.items())}."
    )
    lines = [said] if first.cohort is None else [said, first.told.lines[-1]]
    falls = [
        fall._replace(message=for_family(name, fall.message))
        for name in counting
        for fall in each[name].falls
    ]
    return first._replace(
        curve=curve,
        arrays=arrays,
        bases=(basis,),
        label=max((own.label for own in curves), key=len),
        falls=tuple(falls),
        told=told._replace(
            lines=[*told.lines, *lines],
            methods=[*told.methods, *lines],
            references=[*told.references, SOURCE],
        ),
    )


def for_family(name: str, message: str) -> str:
    """A warning that says which family it is about."""
    return f"For the {name} model: {message}"


def counts(weight: float) -> bool:
    """Whether a family has enough weight for its warnings to matter to an average."""
    return weight >= _NEGLIGIBLE
