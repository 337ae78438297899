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

        There is one weight for each row of `influence()`, in that order. Weights of 1 give the
        estimates, a 0 leaves a subject or cluster out, and a 2 counts it twice. Every fit is
        repeated under the weights. `jit`, `vmap` and derivatives up to the second work on the
        function. It computes in JAX's current precision, so turn on `jax_enable_x64` for all
        digits.

        Returns:
            A function that takes a vector with a weight for each subject or cluster, and gives a
            vector with an estimate for each row of `tidy()`. It gives NaN where a fit fails.

        Raises:
            DataError: From the function, if it is given the wrong number of weights, or if an
                estimate that has no derivative is differentiated. See `influence`.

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

        An entry is the derivative of the estimate in that subject's weight, so leaving the subject
        out changes the estimate by about its negative. Entries are centred within arms, and a
        column's sum of squares is the robust variance. After imputation, the imputed values are
        held fixed, so that sum leaves out their uncertainty and is not the variance in `tidy()`.

        Returns:
            A table with a row for each subject or cluster, by id, and a column for each row of
            `tidy()`, in that estimate's unit. The entries of a ratio that is not finite are not
            finite either.

        Raises:
            DataError: If the table would be too large; or if the estimates have no derivative, as
                for a multi-state fit by EM to transitions at unknown times.
        """
        labels, changes = influence_on(self._estimates, self._rows())
        table = self.tidy()
        return pd.DataFrame(changes, labels, key_index(table.loc[:, :"estimate"].iloc[:, :-1]))

    def influential(self, most: int = 10, **keys: Any) -> pd.DataFrame:
        """The subjects or clusters who move one estimate most, the largest first.

        Args:
            most: How many to list.
            keys: The row of `tidy()` to examine, by the values of its key columns, as in
                `term="age"`. By default the ICER, or the only row.

        Returns:
            A table with a row for each subject or cluster listed, by id. All but `share` are in the
            estimate's unit.

            - `influence`: their entry in `influence()`.
            - `share`: their share of the robust variance, from 0 to 1.
            - `without`: the estimate without them, from an exact refit.
            - `change`: `without` minus the estimate with everyone.

        Raises:
            DataError: If the keys match no row or several, or the estimate is not finite or rests
                on no subjects; and in the same cases as `influence`.

        >>> import jaxcost as jc
        >>> trial = jc.simulate.trial_data(seed=0)
        >>> result = jc.cost_effectiveness(trial, 1461, comparator="standard", effect="qaly")
        >>> list(result.influential(3))
        ['influence', 'share', 'without', 'change']
        """
        table, refit = self.tidy(), partial(without_each, self._estimates, self._rows())
        return most_influential(table, self.influence(), refit, most, keys)

    def plot_influence(self, ax: "Axes | None" = None, *, most: int = 10, **keys: Any) -> "Axes":
        """Draw one estimate without each of its most influential subjects, and with everyone.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            most: How many subjects or clusters to show.
            keys: The row of `tidy()` to examine, as in `influential`.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: In the same cases as `influential`.
        """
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

        Subjects, or whole clusters, are drawn with replacement, and every fit is repeated on each
        draw. The estimates stay as they were. Replicates that give no estimate are counted in
        `failed_replicates`, with a warning.

        Args:
            replicates: The number of bootstrap samples.
            seed: The seed of the draws. Replicate i depends on the seed and i alone.
            interval: "percentile", "bca" (bias-corrected and accelerated) or "studentized".
            memory: The budget in bytes for work in progress, which sets the size of a chunk.
            chunk_size: The number of replicates to run at once, in place of `memory`.
            progress: Force the progress bar on or off. By default it shows after two seconds.
            precision: "float64"; or "float32", which computes the same replicates less exactly, for
                accelerators.
            client: A Dask client, on whose workers to run.
            checkpoint: A folder in which to keep finished replicates, and from which to resume.

        Returns:
            A new result of the same class. Its `replicates()` gives the draws, and `with_interval`
            another kind of interval from them.

        Raises:
            DataError: If an option is not valid, or the analysis does not allow that kind of
                interval. After imputation, for example, there is only "percentile".
            ConvergenceError: If too many replicates give no estimate.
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
        """The same result with another kind of interval, from the replicates that it has.

        Args:
            interval: "percentile", "bca" or "studentized"; or "normal", which sets the replicates
                aside and goes back to the errors that the analysis had without them.

        Returns:
            A new result of the same class.

        Raises:
            DataError: If the analysis does not allow that interval, or it needs new replicates. All
                but "normal" need a `bootstrap` first, and "studentized" needs one that was run with
                that interval.
        """
        return replace(self, _estimates=self._estimates.with_interval(interval))

    @property
    def failed_replicates(self) -> int:
        """How many bootstrap replicates gave no estimate, or 0 if there was no bootstrap."""
        return self._estimates.resampled.failed if self._estimates.resampled else 0

    @property
    def level(self) -> float:
        """The confidence level of the intervals, such as 0.95."""
        return self._estimates.level

    @property
    def settings(self) -> dict[str, Any]:
        """The options as they were applied, by name, with their defaults filled in."""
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
        """The analysis, its main tables and its warnings, for reading.

        Returns:
            A summary, which prints as text and shows as HTML in a notebook.
        """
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
        """Write the result as one self-contained HTML page, for readers who do not code.

        The page has the findings in sentences, the tables and figures, the methods with their
        references, and every warning.

        Args:
            path: The file to write. Its name must end in .html.
            title: The heading. By default it names the analysis. Any subgroup is added to it.
            about: A line, or a list of lines, to put below the heading, such as where the data came
                from.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The path of the page.

        Raises:
            DataError: If `path` does not end in .html, or its folder does not exist.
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
        """The estimates as a table, with their standard errors and confidence limits.

        Returns:
            A table with a row for each quantity. Its first columns are the keys that name the
            quantity, which the result's class describes. Then come these.

            - `estimate`, `se`: the estimate and its standard error.
            - `lower`, `upper`: its confidence limits, at the result's `level`.
        """
        keys, contrasts = self._terms()
        return keys.assign(**interval_columns(self._estimates, contrasts))

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates.

        Returns:
            A square table with a row and a column for each row of `tidy()`, labelled by its keys.
            The diagonal holds the squared standard errors.
        """
        keys, contrasts = self._terms()
        return labelled_matrix(self._estimates.covariance(contrasts), keys)

    def replicates(self) -> pd.DataFrame:
        """The estimates in each bootstrap replicate that succeeded.

        Returns:
            A table with a row for each replicate, and a column for each row of `tidy()`, labelled
            by its keys and in its unit. Ratios, such as an ICER, have no column.

        Raises:
            DataError: If the result has not been bootstrapped.
        """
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
