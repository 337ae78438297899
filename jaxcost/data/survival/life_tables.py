"""The population's rates of death, and the hazard that they give a patient or a cohort."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.errors import DataError, warn
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.survival.lifetimes import Background
from jaxcost.tables import columns
from jaxcost.tables.columns import Floats, Indices, folded, rows, show, some_quoted
from jaxcost.tables.options import Table, listed
from jaxcost.tables.reader import Reader

LIFE_SPAN = 110.0
"""The age at which a lifetime ends, unless the table goes further."""
_OLDEST, _SHORT_TABLE, _HIGHEST_RATE = 125, 90, 5
_CELLS = 440
_MOST_MEMBERS = 2000


class Rates(NamedTuple):
    """Deaths per person-year, from each age to the next, and beyond the last."""

    ages: Floats
    rates: Floats
    """[sex, age]"""
    sexes: tuple[str, ...]
    """As the patients' data have them."""
    names: tuple[str, ...]
    """As the table has them."""
    ratio: float
    """By which the table's own rates have been multiplied."""
    warnings: tuple[str, ...]

    def at(self, age: Floats, sex: Indices) -> tuple[Floats, Floats]:
        """The cumulative hazard since the first age, and the rate."""
        band = np.searchsorted(self.ages, age, side="right") - 1
        sums = np.cumsum(self.rates[:, :-1] * np.diff(self.ages), axis=1)
        sums, rate = np.pad(sums, ((0, 0), (1, 0))), self.rates[sex, band]
        return sums[sex, band] + rate * (age - self.ages[band]), rate

    def checked_ages(self, name: str, ages: Floats) -> Floats:
        """Ages that the table covers."""
        if (outside := (ages < self.ages[0]) | (ages > _OLDEST)).any():
            raise DataError(
                f"{name} holds {show(ages[outside][0])}, but the life table is for ages in years "
                f"from {show(self.ages[0])} to {_OLDEST}. Give the age in years at time zero."
            )
        return ages

    def find_sexes(self, name: str, values: Any) -> Indices:
        """The place of each value among the table's sexes. An initial, such as "F", will do."""
        codes, distinct = pd.factorize(np.asarray(values, object), use_na_sentinel=False)
        known, places = list(map(folded, self.sexes)), []
        for value in distinct:
            text = folded(value)
            initial = [at for at, own in enumerate(known) if text.isalpha() and own[:1] == text]
            place = columns.find_label(text, known)
            if place is None and len(initial) != 1:
                raise DataError(
                    f"{name} holds {show(value)!r}, but the life table has rates for "
                    f"{some_quoted(self.sexes)}. Use those, or map your own codes to the table's "
                    "columns, as in jc.LifeTable(table, rates={1: 'male', 2: 'female'})."
                )
            places.append(initial[0] if place is None else place)
        return np.array(places, np.int32)[codes]

    def describe(self) -> str:
        """The table, for a sentence."""
        more = "" if self.ratio == 1 else f", with its rates multiplied by {self.ratio:g}"
        return f"a life table of ages {show(self.ages[0])} to {show(self.ages[-1])}{more}"


class LifeTable:
    """The general population's yearly rates of death, by age and sex.

    A rate holds from its age to the next in the table, and the last holds ever after.

    Args:
        table: A frame or a file, with a row for each age, or for each age and sex.
        age: The column of ages, in years.
        rates: The columns of deaths per person-year, one for each sex; or a dictionary from your
            own codes for sex to those columns. By default, all other columns.
        sex: The column of sexes, if the table has a row for each age and sex. `rates` is then one
            column. By default a column called "sex", if there is one.
        probabilities: Whether the numbers are chances of dying within a year (qx), and not rates.
        ratio: A standardised mortality ratio, by which every rate is multiplied.

    Raises:
        DataError: If an age is repeated, or a number is missing or cannot be a yearly rate.

    >>> LifeTable(pd.DataFrame({"age": [0, 60, 90], "male": [0.002, 0.03, 0.3],
    ...                         "female": [0.001, 0.02, 0.25]}))
    A life table of ages 0 to 90, for 'male', 'female'
    """

    def __init__(
        self,
        table: Table,
        *,
        age: str = "age",
        rates: str | Sequence[str] | Mapping[Any, str] | None = None,
        sex: str | None = None,
        probabilities: bool = False,
        ratio: float = 1.0,
    ) -> None:
        frame = (table if isinstance(table, Reader) else Reader(table)).read()
        columns.require_rows(frame)
        sex = columns.find_column(frame, "sex") if sex is None else sex
        ages = columns.numbers(frame, age)
        if rates is None:
            keys = [columns.find_column(frame, x) for x in (age, sex) if x is not None]
            rates = [name for name in frame.columns if name not in keys]
        named = rates if isinstance(rates, Mapping) else {x: x for x in listed(rates)}
        if not named or (sex is not None and len(named) > 1):
            raise DataError("Name the life table's column of rates, as in rates='mx'.")
        values = np.array([_yearly(frame, name, probabilities) for name in named.values()])
        distinct = np.unique(ages)
        groups = columns.one_label(len(frame)) if sex is None else columns.labels(frame, sex)
        cell = groups.codes * len(distinct) + np.searchsorted(distinct, ages)
        if (again := pd.Series(cell).duplicated().to_numpy()).any():
            raise DataError(
                f"The life table repeats an age in {rows(frame, again, ages)}. Keep one year of "
                "the table; and if it has rows for each sex, name that column as sex=."
            )
        if len(cell) < len(groups.levels) * len(distinct):
            raise DataError("The life table must have the same ages for each sex.")
        values = values[:, np.argsort(cell)].reshape(-1, len(distinct))
        notes = _doubts(distinct, [] if probabilities else list(named.values()))
        ratio = arguments.positive("ratio", ratio)
        sexes = (named, named.values()) if sex is None else (groups.levels, groups.levels)
        codes, names = (tuple(map(show, own)) for own in sexes)
        self._rates = Rates(distinct, ratio * values, codes, names, ratio, tuple(map(warn, notes)))

    def __repr__(self) -> str:
        return f"A{self._rates.describe()[1:]}, for {some_quoted(self._rates.sexes)}"


def _yearly(frame: pd.DataFrame, name: str, probabilities: bool) -> Floats:
    values = columns.numbers(frame, name)
    if (wrong := (values < 0) | (values > (1 if probabilities else _HIGHEST_RATE))).any():
        kind = "a chance of dying within a year" if probabilities else "deaths per person-year"
        raise DataError(
            f"column {name!r} of the life table cannot be {kind} in {rows(frame, wrong, values)}. "
            "Divide rates per 1,000 or 100,000 by that; or name the right columns as rates=."
        )
    # Tables often close with a chance of 1, whose rate would be infinite.
    return -np.log1p(-np.minimum(values, 1 - 1e-6)) if probabilities else values


def _doubts(ages: Floats, rates: Sequence[str]) -> list[str]:
    notes = [
        f"column {name!r} is taken as deaths per person-year, but its name suggests chances of "
        "dying. If it holds those, give probabilities=True."
        for name in rates
        if "qx" in folded(name)
    ]
    if ages[-1] < _SHORT_TABLE:
        notes.append(
            f"The life table ends at age {show(ages[-1])}, and its last rate is used for all older "
            "ages. That lets the oldest live too long: use a table that reaches 100."
        )
    return notes


def rates_of(name: str, table: object) -> Rates:
    """The record of an argument that must be a life table."""
    if not isinstance(table, LifeTable):
        raise DataError(f"{name} must be a jc.LifeTable, as in jc.LifeTable('rates.csv').")
    return table._rates


class Cohort(NamedTuple):
    """People whose deaths follow a life table. Each array is [member]."""

    rates: Rates
    age: Floats
    """In years, at time zero."""
    sex: Indices
    share: Floats
    per_year: float
    """How many units of time make a year."""

    def describe(self) -> str:
        """Who they are, for a sentence."""
        shares = np.bincount(self.sex, self.share, len(self.rates.sexes)) / self.share.sum()
        pairs = [(x, own) for x, own in zip(self.rates.names, shares, strict=True) if own]
        sexes = ", ".join(x if own == 1 else f"{own:.0%} {x}" for x, own in pairs)
        mean = np.average(self.age, weights=self.share)
        ages = f"{'age' if np.ptp(self.age) == 0 else 'a mix of ages with mean'} {mean:.4g}"
        return f"{ages}, {sexes}" if len(self.rates.sexes) > 1 else ages

    @property
    def horizon(self) -> float:
        """The time at which the youngest reach the end of life."""
        years = max(LIFE_SPAN, self.rates.ages[-1] + 1) - self.age.min()
        return float(max(years, 10) * self.per_year)

    @property
    def breaks(self) -> Floats:
        """When the youngest pass into each band of the table."""
        return (self.rates.ages - self.age.min())[self.rates.ages > self.age.min()] * self.per_year

    def background(self) -> Background:
        """The hazard of those of them who are still alive, in cells of a few weeks or months."""
        span = _OLDEST + 1 - self.age.min()
        step = 1 / np.floor(_CELLS / span)
        even = np.arange(-self.age.min() % step, span, step)
        years = np.concatenate([[0], np.geomspace(1e-4, 1, 40), even, self.breaks / self.per_year])
        years = np.unique(years.round(9))
        rounded = self.age if len(self.age) <= _MOST_MEMBERS else np.ceil(self.age * 50) / 50
        members, place = np.unique([rounded, self.sex], axis=1, return_inverse=True)
        share = np.bincount(place.ravel(), self.share) / self.share.sum()
        age, sex = members[0][share > 0, None], members[1][share > 0, None].astype(np.int32)
        spent = self.rates.at(age + years, sex)[0] - self.rates.at(age, sex)[0]
        logs = np.logaddexp.reduce(np.log(share[share > 0, None]) - spent, axis=0)
        edges, cumulative = years * self.per_year, logs[0] - logs
        hazard = np.diff(cumulative) / np.diff(edges)
        size = max(bucket(len(edges)), 512)
        return Background(*(pad(x, size, x[-1]) for x in (edges, cumulative, hazard)))


def read_cohort(rates: Rates, age: Any, sex: Any, per_year: float) -> Cohort:
    """From one age or a list of them; and one sex, a list, or a dictionary of shares."""
    ages = rates.checked_ages("age", arguments.non_negative_values("age", age))
    if sex is None and len(rates.sexes) > 1:
        raise DataError(
            f"Give sex= as one of {some_quoted(rates.sexes)}, or as a dictionary of their shares."
        )
    if isinstance(sex, Mapping):
        shares = arguments.non_negative_values("The shares in sex", list(sex.values()))
        if abs(shares.sum() - 1) > 1e-3:
            raise DataError(f"The shares in sex must add up to 1, not to {shares.sum():g}.")
        sexes = np.repeat(rates.find_sexes("sex", list(sex)), len(ages))
        return Cohort(rates, np.tile(ages, len(sex)), sexes, np.repeat(shares, len(ages)), per_year)
    sexes = np.zeros(1, np.int32) if sex is None else rates.find_sexes("sex", np.ravel(sex))
    if len({len(ages), len(sexes)} - {1}) > 1:
        raise DataError(f"There are {len(ages):,} ages but {len(sexes):,} sexes. Give one of each.")
    ages, sexes = np.broadcast_arrays(ages, sexes)
    return Cohort(rates, ages, sexes, np.ones(len(ages)), per_year)


class Matched(NamedTuple):
    """The rows of a fit, each with its place in a life table."""

    cohort: Cohort
    """A member for each row."""
    age: str
    sex: str | None
    """Their columns."""

    def over(self, entry: Floats | None, exit: Floats) -> tuple[Floats, Floats]:
        """Each row's hazard at exit, and its cumulative hazard since entry."""
        rates, age, sex, _, per_year = self.cohort
        begins = age if entry is None else age + entry / per_year
        cumulative, rate = rates.at(age + exit / per_year, sex)
        return rate / per_year, cumulative - rates.at(begins, sex)[0]

    def like(self, profile: pd.DataFrame) -> Cohort:
        """The patients, with the age and sex of a profile of one row where it gives them."""
        found, size = self.cohort, len(self.cohort.age)
        if columns.find_column(profile, self.age) is not None:
            found = found._replace(age=np.repeat(_ages(found.rates, profile, self.age), size))
        if self.sex is not None and columns.find_column(profile, self.sex) is not None:
            found = found._replace(sex=np.repeat(_sexes(found.rates, profile, self.sex), size))
        return found


def _ages(rates: Rates, frame: pd.DataFrame, name: str) -> Floats:
    return rates.checked_ages(f"column {name!r}", columns.numbers(frame, name))


def _sexes(rates: Rates, frame: pd.DataFrame, name: str) -> Indices:
    series = columns.column(frame, name)
    columns.refuse_missing(frame, name, series.isna().to_numpy())
    return rates.find_sexes(f"column {name!r}", series)


def match(
    rates: Rates, frame: pd.DataFrame, age: str, sex: str | None, share: Floats, per_year: float
) -> Matched:
    """Find each row's age and sex in the table. With no `sex`, it has rates for one only."""
    sexes = np.zeros(len(frame), np.int32) if sex is None else _sexes(rates, frame, sex)
    return Matched(Cohort(rates, _ages(rates, frame, age), sexes, share, per_year), age, sex)
