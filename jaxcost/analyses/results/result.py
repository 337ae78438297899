"""What every result can do."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from jax import Array

from jaxcost.analyses.results import reporting
from jaxcost.analyses.results.influential import most_influential
from jaxcost.analyses.results.inputs import of_inputs, with_inputs
from jaxcost.analyses.results.told import NOTHING, Told, joined
from jaxcost.errors import warn
from jaxcost.files import write_atomically
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.execution.plans import DEFAULT_MEMORY
from jaxcost.inference.functions import Rows, as_function, influence_on, without_each
from jaxcost.inference.intervals import Floats
from jaxcost.omissions import Omission, omission, spoken
from jaxcost.report import page
from jaxcost.report.summary import Section, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

E = TypeVar("E", bound=Resamplable)

_INTERVAL_NAMES = {"bca": "BCa"}
MONEY = "money"
"""The `unit` of costs, whose currency the data do not state."""
SKEWED = "Costs are very skewed"
"""How the warning begins that a studentized interval answers."""


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC, Generic[E]):
    """An immutable result."""

    _estimates: E
    _warnings: tuple[str, ...]
    _options_given: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    _told: Told = field(default=NOTHING, kw_only=True)

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """One row per quantity: its keys, `estimate`, `se`, `lower` and `upper`."""

    @abstractmethod
    def vcov(self) -> pd.DataFrame:
        """The covariance of the rows of `tidy()`, labelled by their keys."""

    @abstractmethod
    def replicates(self) -> pd.DataFrame:
        """The bootstrap replicates that succeeded: one row each, and one column per quantity."""

    @abstractmethod
    def _sections(self) -> list[Section]:
        """The summary, but for its warnings."""

    @abstractmethod
    def _rows(self) -> Rows:
        """How the rows of `tidy()` follow from the samples."""

    def as_function(self) -> Callable[[Any], Array]:
        """The analysis as a pure JAX function, from weights to the `estimate` column of `tidy()`.

        There is one weight for each row of `influence()`, in that order. Ones give the estimates,
        a 0 leaves a subject or cluster out, and a 2 counts it twice. Every fit is repeated under
        the weights, and one that fails gives NaN. `jit`, `vmap` and derivatives up to the second
        work on it. It computes in JAX's current precision: turn on `jax_enable_x64` for all digits.

        >>> import jax.numpy as jnp
        >>> import jaxcost as jc
        >>> result = jc.mean_cost(jc.simulate.trial_data(seed=0), 1461)
        >>> function = result.as_function()
        >>> bool(jnp.allclose(function(jnp.ones(600)), result.tidy()["estimate"].to_numpy()))
        True
        """
        return as_function(self._estimates, self._rows())

    def influence(self) -> pd.DataFrame:
        """How much each subject, or each cluster, moves each estimate.

        It has a row for each, by id, and a column for each row of `tidy()`. An entry is the
        derivative of the estimate in that weight, so leaving the subject out changes the estimate
        by about its negative. A column's sum of squares is the robust variance. Entries are centred
        within arms. Those of a ratio that is not finite are not finite either.
        """
        labels, changes = influence_on(self._estimates, self._rows())
        table = self.tidy()
        return pd.DataFrame(changes, labels, key_index(table.loc[:, :"estimate"].iloc[:, :-1]))

    def influential(self, most: int = 10, **keys: Any) -> pd.DataFrame:
        """The subjects or clusters who move one estimate most, the largest first.

        Args:
            most: How many to list.
            keys: The row of `tidy()`, as in `term="age"`. By default the ICER, or the only row.

        Returns:
            By id: their `influence`; its `share` of the robust variance; the estimate `without`
            them, from an exact refit; and its `change` from the estimate.

        >>> import jaxcost as jc
        >>> trial = jc.simulate.trial_data(seed=0)
        >>> result = jc.cost_effectiveness(trial, 1461, comparator="standard", effect="qaly")
        >>> list(result.influential(3))
        ['influence', 'share', 'without', 'change']
        """
        table, refit = self.tidy(), partial(without_each, self._estimates, self._rows())
        return most_influential(table, self.influence(), refit, most, keys)

    def plot_influence(self, ax: "Axes | None" = None, *, most: int = 10, **keys: Any) -> "Axes":
        """The estimate without each of those in `influential`, beside that with everyone."""
        from jaxcost.report.plots import left_out

        return left_out(ax, self.influential(most, **keys))

    def bootstrap(
        self,
        replicates: int = 2000,
        seed: int = 0,
        *,
        interval: str = "percentile",
        memory: float = DEFAULT_MEMORY,
        chunk_size: int | None = None,
        progress: bool | None = None,
        precision: str = "float64",
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Self:
        """The same result with errors and intervals from a bootstrap of subjects or clusters.

        Args:
            replicates, seed: Replicate i depends on the seed and i alone.
            interval: "percentile", "bca" or "studentized".
            memory: The budget in bytes for work in progress, which sets the size of a chunk.
            chunk_size: The replicates to run at once, in place of that.
            progress: Force the progress bar on or off. By default it shows after two seconds.
            precision: "float32" computes the same replicates less exactly, for accelerators.
            client: A Dask client, on whose workers to run.
            checkpoint: A folder in which to keep finished replicates, and from which to resume.

        Replicates that give no estimate are counted in `failed_replicates`, with a warning.
        """
        estimates = self._estimates.bootstrap(
            replicates,
            seed,
            interval=interval,
            memory=memory,
            chunk_size=chunk_size,
            progress=progress,
            precision=precision,
            client=client,
            checkpoint=checkpoint,
        )
        notes = tuple(
            warn(text) for text in self._bootstrap_cautions() if text not in self._warnings
        )
        return replace(self, _estimates=estimates, _warnings=self._warnings + notes)

    def _bootstrap_cautions(self) -> tuple[str, ...]:
        return ()

    def with_interval(self, interval: str) -> Self:
        """Another kind of interval from the same replicates, or "normal" to set them aside."""
        return replace(self, _estimates=self._estimates.with_interval(interval))

    @property
    def failed_replicates(self) -> int:
        """How many bootstrap replicates gave no estimate."""
        return self._estimates.resampled.failed if self._estimates.resampled else 0

    @property
    def level(self) -> float:
        """The confidence level."""
        return self._estimates.level

    @property
    def settings(self) -> dict[str, Any]:
        """The options as they were applied."""
        settings = {**self._options_given, **self._applied()}
        settings |= {"level": self.level, "interval": self._estimates.interval}
        if (resampled := self._estimates.resampled) is not None:
            settings |= {"replicates": resampled.requested, "seed": resampled.seed}
            settings |= {"precision": "float32"} if resampled.precision == "float32" else {}
            settings |= {} if resampled.refitted else {"probabilistic": True}
        return settings

    def _applied(self) -> dict[str, Any]:
        """The options that the analysis worked out or adjusted, in place of those given."""
        return {}

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning given on the way from the table to this result, if it still applies."""
        return spoken(self._notes())

    def _notes(self) -> tuple[str, ...]:
        """The warnings, and the notes of what was left out on reading."""
        resampled, notes = self._estimates.resampled, self._warnings
        if self._estimates.interval == "studentized":
            notes = tuple(text for text in notes if not text.startswith(SKEWED))
        return notes + (resampled.warnings if resampled else ())

    def summary(self) -> Summary:
        """The result as text, or as HTML in a notebook."""
        sections = [*self._sections(), *self._whole_account().sections]
        return Summary.of([*sections, Section("Warnings", lines=self.warnings)])

    def _account(self) -> Told:
        """What the analysis says of itself."""
        return self._told

    def _whole_account(self) -> Told:
        return joined(self._account(), of_inputs(self._estimates.given, self.level))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        about: str | Sequence[str] = (),
        currency: str | None = None,
    ) -> Path:
        """Write one self-contained HTML page, for readers who do not code, and return its path.

        Args:
            path: A name that ends in .html.
            title, about: The heading, and lines below it, such as where the data came from. Any
                subgroup is added to the heading.
            currency: A sign or code for amounts of money, such as "€" or "CHF".
        """
        page.check_report_path(path)
        own, told = self._contents(currency)._replace(warnings=self.warnings), self._whole_account()
        contents = reporting.completed(own, told, self._estimates, self._warnings, currency)
        title = title or self._sections()[0].title
        if subgroup := reporting.subgroup_of(told, self._warnings):
            title += f", in the subgroup where {subgroup}"
        lines = [about] if isinstance(about, str) else about
        write_atomically(path, page.render(contents, title, lines, self.settings))
        return Path(path)

    def _contents(self, currency: str | None) -> page.Contents:
        """What the report holds: by default the summary, the plot and the findings."""
        sections, plot = self._sections(), self.plot  # type: ignore[attr-defined]
        figure = page.Figure(sections[0].title, self._caption(), plot)
        figures = [reporting.in_currency(figure, currency)] if figure.caption else []
        return page.Contents(sections, figures, self._findings(currency))

    def _caption(self) -> str:
        """How to read the plot. It is empty if there is nothing to draw."""
        return f"Each dot is an estimate, and its line is the {100 * self.level:g}% interval."

    def _findings(self, currency: str | None) -> list[str]:
        """The main estimates in sentences."""
        return []

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _uncertainty(self, analytic: str) -> str:
        """Where the intervals come from. `analytic` names the errors without a bootstrap."""
        interval, resampled = self._estimates.interval, self._estimates.resampled
        start = f"{100 * self.level:g}% {_INTERVAL_NAMES.get(interval, interval)} intervals"
        if resampled is None:
            given = self._estimates.given
            return f"{start}, {with_inputs(analytic, given)}"
        single = " in float32" if resampled.precision == "float32" else ""
        return f"{start}, {resampled.requested:,} {resampled.noun}{single}, seed {resampled.seed}"


R = TypeVar("R", bound=Result[Any])


def with_options(result: R, options: Mapping[str, Any], source: object = None) -> R:
    """The result with these options too, and with those of the result that it came from."""
    earlier = {**source._options_given, **source._applied()} if isinstance(source, Result) else {}
    return replace(result, _options_given={**earlier, **options, **result._options_given})


def described(result: R, told: Told) -> R:
    """The result with this too for its report."""
    return replace(result, _told=joined(result._told, told))


def warned(result: R, notes: tuple[str, ...]) -> R:
    """The result with these warnings too."""
    return replace(result, _warnings=result._warnings + notes)


def reworded(result: R, word: Callable[[str], str]) -> R:
    """The result with each of its own warnings put in other words."""
    notes = (
        omission(word(x), x.left_out, quiet=x.quiet) if isinstance(x, Omission) else word(x)
        for x in result._warnings
    )
    return replace(result, _warnings=tuple(notes))


class ContrastResult(Result[Estimates]):
    """A result whose quantities are contrasts of a vector of estimates."""

    @abstractmethod
    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        """The keys of each reported quantity, and its contrast."""

    def _rows(self) -> Rows:
        contrasts = self._terms()[1]
        return Rows(np.arange(contrasts.shape[1])[None], contrasts)

    def tidy(self) -> pd.DataFrame:
        """One row per quantity: its keys, `estimate`, `se`, `lower` and `upper`."""
        keys, contrasts = self._terms()
        return keys.assign(**interval_columns(self._estimates, contrasts))

    def vcov(self) -> pd.DataFrame:
        """The covariance of the rows of `tidy()`, labelled by their keys."""
        keys, contrasts = self._terms()
        return labelled_matrix(self._estimates.covariance(contrasts), keys)

    def replicates(self) -> pd.DataFrame:
        """The bootstrap replicates that succeeded: one row each, and one column per quantity."""
        keys, contrasts = self._terms()
        return pd.DataFrame(self._estimates.replicates(contrasts), columns=key_index(keys))


def interval_columns(estimates: Estimates, contrasts: Floats) -> dict[str, Floats]:
    """The four columns that every tidy table has."""
    lower, upper = estimates.limits(contrasts).T
    values, errors = estimates.estimate(contrasts), estimates.se(contrasts)
    return {"estimate": values, "se": errors, "lower": lower, "upper": upper}


def key_index(keys: pd.DataFrame) -> pd.Index:
    """The keys of a tidy table as labels."""
    return pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys.iloc[:, 0])


def labelled_matrix(matrix: Floats, keys: pd.DataFrame) -> pd.DataFrame:
    """A square matrix with the keys on both axes."""
    return pd.DataFrame(matrix, index=key_index(keys), columns=key_index(keys))


def time_units(unit: str | None) -> str:
    """The data's unit of time, for a table."""
    return unit or "units of time"
