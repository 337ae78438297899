"""Results that can draw their parameters in place of refitting them."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self, cast

import pandas as pd

from jaxcost.analyses.results.result import ContrastResult
from jaxcost.errors import DataError
from jaxcost.inference.execution.chunks import Running
from jaxcost.inference.execution.plans import DEFAULT_MEMORY
from jaxcost.inference.intervals import Floats
from jaxcost.inference.models.modelled import Modelled


class Probabilistic(ContrastResult):
    """A result of a model, whose estimates are `Modelled`."""

    @property
    def _modelled(self) -> Modelled:
        return cast(Modelled, self._estimates)

    @abstractmethod
    def _exported(self) -> dict[str, Floats]:
        """The contrast of each column of `draws`."""

    def probabilistic(
        self,
        draws: int = 10_000,
        seed: int = 0,
        *,
        memory: float = DEFAULT_MEMORY,
        chunk_size: int | None = None,
        progress: bool | None = None,
        precision: str = "float64",
    ) -> Self:
        """The same result with errors and intervals from a probabilistic sensitivity analysis.

        Each draw takes the uncertain inputs from their distributions, and the fitted parameters
        from their joint normal distribution. Nothing is refitted, so it is much faster than
        `bootstrap`, which also draws the inputs. The estimates stay those of the base case.

        Args:
            draws: The number of draws.
            seed: The seed of the draws. Draw i depends on the seed and i alone.
            memory, chunk_size, progress, precision: As in `bootstrap`.

        Returns:
            A new result of the same class. Its `draws()` gives the inputs and outcomes of each
            draw.

        Raises:
            DataError: If a hazard is fitted in steps, as in a Cox model. Use `bootstrap` there.

        >>> import jaxcost as jc
        >>> rate = jc.Uncertain(0.1, se=0.01, law="gamma", name="rate")
        >>> model = jc.StateModel({("alive", "dead"): jc.Exponential(rate)}, "alive")
        >>> value = model.present_value(200, state_costs={"alive": 50}).probabilistic(2000)
        >>> list(value.draws())
        ['rate', 'cost: alive', 'cost: total', 'life']
        """
        running = Running(memory, chunk_size, progress)
        estimates: Any = self._modelled.probabilistic(draws, seed, precision, running)
        return replace(self, _estimates=estimates)

    def draws(self) -> pd.DataFrame:
        """The draws of `probabilistic` or `bootstrap`, as a flat table to export.

        Returns:
            A table with a row for each draw that succeeded. The first columns are the uncertain
            inputs, by name. The rest are the costs, in money, and the effects, in the result's
            unit.

        Raises:
            DataError: If neither `probabilistic` nor `bootstrap` has been run.
        """
        estimates, columns = self._estimates, self._exported()
        if estimates.resampled is None:
            raise DataError("There are no draws yet: call probabilistic() or bootstrap() first.")
        inputs = estimates.resampled.inputs
        names = [f"input: {x.name}" if x.name in columns else x.name for x in estimates.given]
        table = {} if inputs is None else dict(zip(names, inputs.T, strict=True))
        outputs = estimates.replicates(list(columns.values())).T
        return pd.DataFrame(table | dict(zip(columns, outputs, strict=True))).rename_axis("draw")
