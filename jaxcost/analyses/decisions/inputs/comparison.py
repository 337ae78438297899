"""A comparison of modelled strategies, which can also say what its decision rests on."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments, limits
from jaxcost.analyses.decisions.inputs import report
from jaxcost.analyses.decisions.inputs.information import FEWEST_DRAWS, Draws
from jaxcost.analyses.decisions.inputs.names import FITS, find, names_in
from jaxcost.analyses.decisions.inputs.population import Affected, affected
from jaxcost.analyses.decisions.inputs.sensitivity import Sensitivity, sensitivity_of
from jaxcost.analyses.decisions.inputs.thresholds import thresholds_of
from jaxcost.analyses.decisions.modelled import ModelledEffectiveness
from jaxcost.analyses.results.probabilistic import Probabilistic
from jaxcost.analyses.results.result import Result
from jaxcost.analyses.results.told import Told, joined
from jaxcost.errors import DataError, warn
from jaxcost.inference.execution.chunks import Running
from jaxcost.inference.intervals import Floats
from jaxcost.report.page import check_report_path

_DRAWS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class StrategyComparison(ModelledEffectiveness, Probabilistic):
    """A comparison of modelled strategies, which can also say what its decision rests on.

    `compare_present_values` returns it. It is a `CostEffectiveness`, whose `tidy()` has each
    strategy's "cost" and "effect" per patient, their differences from the comparator, and each
    "icer". It adds `sensitivity`, `threshold`, `probabilistic` and `evppi`.

    An input is an `Uncertain`, and is asked for by its name. The name "fitted models" stands for
    all that was estimated from patients.

    >>> import jaxcost as jc
    >>> model = jc.StateModel({("alive", "dead"): jc.Exponential(0.2)}, "alive")
    >>> ratio = jc.Uncertain(0.8, se=0.1, law="lognormal", name="ratio")
    >>> treated = model.with_hazard_ratios({("alive", "dead"): ratio})
    >>> price = jc.Uncertain(3000, se=0, name="price")
    >>> values = {"old": model.present_value(300, state_costs={"alive": 0}),
    ...           "new": treated.present_value(300, state_costs={"alive": price})}
    >>> comparison = jc.compare_present_values(values, comparator="old", wtp=20_000)
    >>> comparison.sensitivity()["input"].tolist()
    ['ratio', 'price']
    >>> comparison.threshold("price")[["threshold", "below", "above"]].round()
       threshold below above
    0     4000.0   new   old
    >>> list(comparison.evppi(["ratio"]))
    ['wtp', 'evppi', 'mc_se']
    """

    _of_inputs: Told = field(default_factory=Told, kw_only=True)
    """What only a report works out, since it takes time."""

    def sensitivity(self, wtp: ArrayLike | None = None, *, vary: float = 0.2) -> Sensitivity:
        """How each input moves the incremental net benefit, one at a time.

        Args:
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own.
            vary: The share by which to move an input that has neither an error nor limits. The
                default is 20% each way.

        Returns:
            A `Sensitivity`, which is a table whose `plot()` is a tornado. It has a row for each
            `input`, comparison (`group`) and `wtp`, the widest swing first.

            - `value`, `se`: the input's own value and standard error.
            - `derivative`: the change in net benefit per unit of the input, by automatic
              differentiation.
            - `elasticity`: the percentage by which the net benefit moves for 1% more of the input.
              It is large wherever the net benefit is near 0.
            - `share`: the input's share of the net benefit's variance, to first order. The shares
              add up to 1.
            - `low`, `high`: the input's limits.
            - `at_low`, `at_high`: the net benefit at each limit, from the whole model with all else
              at its base case.
            - `net_benefit`: that of the base case, in money per patient.
            - `note`: where the limits come from.

            The row "fitted models" has the patients' share, and the interval that they alone would
            give. It has no single value, so the columns that need one are NaN.

        Raises:
            DataError: If there is no `wtp`, or nothing to vary, or no answer at an input's limit.
        """
        values = self._stated_thresholds(wtp)
        return sensitivity_of(self._modelled, self._differences(), values, vary, self._per)

    def threshold(
        self, input: Any, wtp: ArrayLike | None = None, *, between: Any = None
    ) -> pd.DataFrame:
        """The value of an input at which the decision turns, with all else at its base case.

        Args:
            input: The input's name, or the `Uncertain` itself.
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own.
            between: The lowest and the highest value to try. By default a hundred times the input's
                size each way, as far as its distribution allows.

        Returns:
            A table with, for each `wtp`, a row for the nearest threshold on each side of the base
            case that has one.

            - `input`, `wtp`: the input's name, and the willingness to pay.
            - `value`, `threshold`: the input's base case, and the value at which the decision
              turns, both in the input's unit.
            - `below`, `above`: the strategy with the highest net benefit just below the threshold,
              and just above it.
            - `note`: if there is no threshold, the range that was searched. `threshold` is then
              NaN, and there is a warning.

        Raises:
            DataError: If there is no such input or no `wtp`, or `between` does not hold the input's
                value.
        """
        estimates = self._modelled
        name = find(input, [x.name for x in estimates.given])
        table = thresholds_of(estimates, self.arms, name, self._stated_thresholds(wtp), between)
        for row in table[table["threshold"].isna()].head(1).itertuples():
            warn(f"{name!r} has no threshold at a willingness to pay of {row.wtp:,g}: {row.note}.")
        return table

    def evppi(
        self,
        inputs: Any,
        wtp: ArrayLike | None = None,
        *,
        population: float | None = None,
        years: int | None = None,
        draws: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The expected value of partial perfect information (EVPPI) about some inputs.

        It is the most that research could be worth if it settled these inputs together, while the
        rest stay uncertain. The fitted parameters are drawn from their normal distribution; or by a
        bootstrap, if this result has one or its hazards are in steps.

        Args:
            inputs: A name or an `Uncertain`, or a list of them. "fitted models" may be one.
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own, or else a grid.
            population, years: So many new patients a year, for so many years (one by default). Each
                year's are counted at its start, and discounted as the costs are.
            draws, seed: By default those of `probabilistic` or `bootstrap`, or else 10,000 and 0.
            progress: Force the progress bar on or off.

        Returns:
            A table with a row for each `wtp`.

            - `evppi`, `mc_se`: the value in money per patient, and its Monte Carlo error.
            - `population_evppi`, `population_mc_se`: the same for the whole `population`, if one
              was given.

        Raises:
            DataError: If `inputs` is empty or names no input of the model, `years` is given without
                `population`, or there are fewer than 500 `draws`.
            ConvergenceError: If more than half of the draws give no estimate.

        Strong, Oakley and Brennan (2014), Medical Decision Making 34:311, with the model's own
        values as the main predictor.
        """
        known = names_in(self._modelled)
        several = isinstance(inputs, list | tuple | set | frozenset | pd.Series | pd.Index)
        names = [find(x, known) for x in (inputs if several else [inputs])]
        if not names:
            raise DataError("inputs is empty. Name those that would be learnt.")
        scale = affected(population, years, self._method.basis)
        return _value_table(self._draws(draws, seed, progress), names, self._thresholds(wtp), scale)

    def evppi_of_each(
        self,
        wtp: ArrayLike | None = None,
        *,
        population: float | None = None,
        years: int | None = None,
        draws: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The value of perfect information about each input alone, and about everything.

        It is `evppi` for each input that has an error, and for any "fitted models", on the same
        draws. The last, "everything", is the expected value of perfect information. The others need
        not add up to it.

        Args:
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own, or else a grid.
            population, years, draws, seed, progress: As in `evppi`.

        Returns:
            A table with a row for each `input` and `wtp`.

            - `evppi`, `mc_se`: the value in money per patient, and its Monte Carlo error.
            - `population_evppi`, `population_mc_se`: the same for the whole `population`, if one
              was given.

        Raises:
            DataError: If `years` is given without `population`, or there are fewer than 500
                `draws`.
            ConvergenceError: If more than half of the draws give no estimate.
        """
        estimates, scale = self._modelled, affected(population, years, self._method.basis)
        names = [x.name for x in estimates.given if x.se] + [FITS] * (FITS in names_in(estimates))
        drawn, values = self._draws(draws, seed, progress), self._thresholds(wtp)
        groups = [*((name, [name]) for name in names), (report.EVERYTHING, names)]
        tables = [_value_table(drawn, own, values, scale).assign(input=x) for x, own in groups]
        table = pd.concat(tables, ignore_index=True)
        return table[["input", *table.columns[:-1]]]

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        about: str | Sequence[str] = (),
        currency: str | None = None,
        population: float | None = None,
        years: int | None = None,
    ) -> Path:
        """Write the comparison as one self-contained HTML page, for readers who do not code.

        With uncertain inputs and a `wtp`, the page also has the tornado, each input's threshold and
        the value of information.

        Args:
            path: The file to write. Its name must end in .html.
            title: The heading. By default it names the analysis. Any subgroup is added to it.
            about: A line, or a list of lines, to put below the heading, such as where the data came
                from.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.
            population, years: The new patients a year, and the number of years, for whom to give
                the value of information, as in `evppi`.

        Returns:
            The path of the page.

        Raises:
            DataError: If `path` does not end in .html, or its folder does not exist; or if
                `population` is given and the comparison has no `wtp`.
        """
        check_report_path(path)
        scale, estimates = affected(population, years, self._method.basis), self._modelled
        told = Told()
        if scale and not self._wtp:
            raise DataError("The value for a population needs a wtp in compare_present_values.")
        if self._wtp and (estimates.given or scale) and names_in(estimates):
            wtp = self._stated_thresholds(None)
            turns = [thresholds_of(estimates, self.arms, x.name, wtp) for x in estimates.given]
            drawn = self._draws(None, None, None, report.DRAWS)
            options: dict[str, Any] = {"population": population, "years": years}
            values = self.evppi_of_each(draws=drawn.count, **options)
            told = report.told(self.sensitivity(), turns, values, drawn, scale, self._per, currency)
        whole = replace(self, _of_inputs=told)
        return Result.report(whole, path, title=title, about=about, currency=currency)

    def _account(self) -> Told:
        return joined(super()._account(), self._of_inputs)

    def _exported(self) -> dict[str, Floats]:
        means = zip(self.arms, self._means(), strict=True)
        return {f"{x}: {arm}": pair[at] for arm, pair in means for at, x in enumerate(_TERMS)}

    def _draws(self, draws: Any, seed: Any, progress: bool | None, usual: int = _DRAWS) -> Draws:
        if (run := self._estimates.resampled) is not None:
            usual = max(run.requested, FEWEST_DRAWS)
        draws = usual if draws is None else draws
        seed = (run.seed if run else 0) if seed is None else arguments.whole("seed", seed, 0)
        count = arguments.whole("draws", draws, FEWEST_DRAWS, limits.REPLICATES)
        return Draws(self._modelled, count, seed, Running(progress=progress))


_TERMS = ("cost", "effect")


def _value_table(
    draws: Draws, names: Sequence[str], wtp: Floats, scale: Affected | None
) -> pd.DataFrame:
    value, error = draws.value_of(names, wtp).T
    table = pd.DataFrame({"wtp": wtp, "evppi": value, "mc_se": error})
    if scale is None:
        return table
    size = scale.discounted
    return table.assign(population_evppi=size * value, population_mc_se=size * error)
