"""What a reader gives of a source, with the errors of the fits and of any uncertain inputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.errors import DataError
from jaxcost.inference.chains import chained, derivatives_at, values_at
from jaxcost.inference.covariances import block_diagonal, covariance_of, root_of, without_rounding
from jaxcost.inference.curves import Curves
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.inputs.supplying import inputs_in, supplied, values_of
from jaxcost.inference.inputs.uncertain import Uncertain, distinct
from jaxcost.inference.models.modelled import Modelled
from jaxcost.inference.models.second_stage import Model, Stage
from jaxcost.inference.samples import Sample, influences, pad
from jaxcost.kernels.multistate.changes import Changed
from jaxcost.kernels.multistate.predictions.gauss_values import GaussValues, applies
from jaxcost.kernels.multistate.predictions.quantities import NO_POINT, AtFixedTimes
from jaxcost.kernels.multistate.predictions.valuation import Values
from jaxcost.kernels.numerics.composing import Reader, Together
from jaxcost.kernels.numerics.supplied import WithGiven
from jaxcost.tables.columns import Floats

Given = tuple[Uncertain, ...]


class Root(NamedTuple):
    """Some values, and how each independent source of error moves them: [source, value]."""

    values: Floats
    units: Floats
    parameters: Floats
    slopes: Floats
    """[input, value] Derivatives, which are yet to be multiplied by the inputs' errors."""


class Question(NamedTuple):
    """What a reader gives of a source. Its extra may hold uncertain amounts."""

    source: Source
    read: Reader
    extra: Any

    def inputs(self) -> list[Uncertain]:
        """The uncertain inputs on which the answer rests, with repeats."""
        return inputs_in((self.source.changes, self.extra))

    def supplied(self, given: Given) -> tuple[Any, Any]:
        """The reader that takes these inputs beside the hazards, and its extra."""
        source, read, extra = self
        if source.changes is not None:
            read, extra = Changed(source.process, read), (source.changes, extra)
        return supplied(read, extra, given)

    def sample(self, points: Floats, given: Given) -> Sample:
        """The whole estimator, from the weights to the answers."""
        if not given:
            return chained(self.source.stage, self.read, points, self.extra)
        (estimate, prepared, plan), (read, extra) = self.source.stage, self.supplied(given)
        stage = Sample(WithGiven(estimate), (prepared, values_of(given)), plan)
        return chained(stage, read, points, extra)

    def root(self, points: Floats, given: Given) -> Root:
        """The answers at the points, and their errors."""
        source, fixed = self.source, self._replace(read=AtFixedTimes(self.read))
        fitted = source.population is not None
        if given:
            found = fixed._root_with(points, given)
        elif fitted:
            back = source.pull_back(len(points))
            values, *slopes = derivatives_at(back, source.inputs, fixed.read, points, self.extra)
            found = Root(values, slopes[1], slopes[0], values[None][:0])
        else:
            values = values_at(self.read, source.inputs, points, self.extra)
            found = Root(values, *[values[None][:0]] * 3)
        found = found._replace(parameters=_by_parameter(source, found.parameters))
        if not all(np.isfinite(part).all() for part in found):
            raise DataError(
                "The answer is not finite. Look for a point or a profile far outside the data, a "
                "quantile that is never reached, or a loop of states of utility 0 with no way out."
            )
        return found

    def _root_with(self, points: Floats, given: Given) -> Root:
        """The slopes in the inputs come with those in the hazards, from the same reverse pass."""
        source, (read, extra) = self.source, self.supplied(given)
        back = None if source.population is None else source.pull_back(len(points))

        def pull_back(slopes: Any) -> tuple[Floats, Floats]:
            by_input = slopes[1].values
            by_parameter, by_unit = back(slopes[0]) if back else (by_input[:, :0],) * 2
            return np.hstack([by_input, by_parameter]), by_unit

        inputs = source.inputs, values_of(given)
        values, slopes, units = derivatives_at(pull_back, inputs, read, points, extra)
        return Root(values, units, slopes[len(given) :], slopes[: len(given)])


def _by_parameter(source: Source, slopes: Floats) -> Floats:
    return slopes[:0] if source.covariance is None else root_of(source.covariance) @ slopes


def _of_inputs(given: Given, slopes: Floats) -> Floats:
    """Their rows of a root."""
    return np.array([x.se for x in given])[:, None] * slopes


def curves_of(source: Source, read: Reader, points: Floats, extra: Any, scale: str) -> Curves:
    """What `read` gives at each point, with pointwise inference."""
    source.begin(len(points))
    question = Question(source, read, extra)
    given = distinct(question.inputs())
    values, *root, slopes = question.root(points, given)
    covariance = covariance_of(np.vstack([*root, _of_inputs(given, slopes)]), values)
    curves = Curves.of(question.sample(points, given), values, scale).with_covariance(covariance)
    return curves.resting_on(given).like(source.like)


def _side_by_side(roots: Sequence[Floats]) -> Floats:
    """Roots with the same sources of error, or with none."""
    return np.hstack([pad(root, max(map(len, roots))) for root in roots])


def _joined(sources: Sequence[Source], roots: Sequence[Root]) -> Floats:
    """The root of the fits' errors in several answers on the same weights, end to end."""
    # Parameters are a source of error only for the questions that are put to their own fit.
    pairs = [(id(x.covariance), root.parameters) for x, root in zip(sources, roots, strict=True)]
    rows = [_side_by_side([x if own == fit else x[:0] for own, x in pairs]) for fit in dict(pairs)]
    return np.vstack([_side_by_side([root.units for root in roots]), *rows])


def _parts(groups: Sequence[Sequence[Question]]) -> tuple[dict[str, Any], Floats, Floats]:
    """The fields of `Estimates`, the covariance that is due to the fits, and the slopes."""
    given = distinct([x for group in groups for question in group for x in question.inputs()])
    answers, blocks, samples = list[Root](), [], []
    for group in groups:
        answers += (roots := [question.root(NO_POINT, given) for question in group])
        values = np.concatenate([root.values for root in roots])
        blocks.append(covariance_of(_joined([x.source for x in group], roots), values))
        chains, prepared, plans = zip(*(x.sample(NO_POINT, given) for x in group), strict=True)
        samples.append(Sample(Together(chains), prepared, plans[0]))
    values, slopes = (np.hstack([root[at] for root in answers]) for at in (0, -1))
    sampling = block_diagonal(blocks)
    whole = without_rounding(sampling + covariance_of(_of_inputs(given, slopes)), values)
    fields = {"values": values, "analytic": whole, "samples": tuple(samples), "given": given}
    return fields | {"influence": Deferred(influences, *samples)}, sampling, slopes


def estimates_of(*groups: Sequence[Question]) -> Estimates:
    """The answers end to end. The questions of a group share weights; groups are independent."""
    return Estimates(**_parts(groups)[0]).like(groups[0][0].source.like)


def _quickened(question: Question) -> Question:
    source, read, extra = question
    if isinstance(read, Values) and applies(read.process, extra[3]):
        return Question(source, GaussValues(read), extra)
    return question


def modelled_of(questions: Sequence[Question]) -> Modelled:
    """The same for one group, in a form that can be worked out again for other inputs."""
    fields, sampling, slopes = _parts([questions])
    sources = [question.source for question in questions]
    given, parts = fields["given"], []
    for question in questions:
        quick = _quickened(question).supplied(given)[0].read
        parts.append(Stage(*question.supplied(given), question.source.inputs, quick))
    covariance = None if any(x.in_steps for x in sources) else Deferred(_of_fitted, sources)
    model = Model(parts, covariance, *values_of(given), fields["values"])
    return Modelled(**fields, model=model, slopes=slopes, sampling=sampling).like(sources[0].like)


def _of_fitted(sources: Sequence[Source]) -> Floats:
    """The covariance of all that the readers take from the fits, end to end."""
    roots = []
    for source in sources:
        leaves, structure = jax.tree.flatten(source.inputs)
        values = np.concatenate([np.ravel(leaf) for leaf in leaves])
        by_parameter: Floats = np.zeros((len(values), 0))
        by_unit = by_parameter
        if source.population is not None:
            ends = np.cumsum([leaf.size for leaf in leaves])[:-1]
            basis = zip(np.split(np.eye(len(values)), ends, axis=1), leaves, strict=True)
            each = [part.reshape(len(values), *leaf.shape) for part, leaf in basis]
            by_parameter, by_unit = source.pull_back(1)(jax.tree.unflatten(structure, each))
        roots.append(Root(values, by_unit.T, _by_parameter(source, by_parameter.T), values))
    values = np.concatenate([root.values for root in roots])
    return covariance_of(_joined(sources, roots), values)
