"""What the data say without a model, to lay beside the families; and whom to draw them for."""

import warnings

import numpy as np
import pandas as pd

from jaxcost.analyses.survival.family_fits.fitting import ParametricHazards
from jaxcost.analyses.survival.kaplan_meier import kaplan_meier
from jaxcost.data.survival.spells import Spells
from jaxcost.errors import DataError, DataWarning
from jaxcost.inference.intervals import critical_value
from jaxcost.tables import columns
from jaxcost.tables.columns import Flags, show

_MOST_PROFILES = 12
_EVENTS_IN_A_BAND, _MOST_BANDS = 15, 12


def _factors(fits: list[ParametricHazards]) -> tuple[list[str], list[str]]:
    """The columns that split the patients into groups, and the other covariates."""
    frame, names = fits[0].spells.frame, dict.fromkeys(x for fit in fits for x in fit.columns)
    declared = {x for fit in fits for own in fit.layout.codings for x in own.levels}
    declared |= set(filter(None, [fits[0].layout.arms.column]))
    factors = [x for x in names if x in declared or frame[x].nunique() <= 2]
    return factors, [x for x in names if x not in factors]


def usual_profiles(fits: list[ParametricHazards]) -> pd.DataFrame:
    """Each group of patients that occurs, with any other covariate at its median."""
    frame, (factors, others) = fits[0].spells.frame, _factors(fits)
    frame = frame[fits[0].spells.weight > 0]
    groups = (
        frame[factors].drop_duplicates().sort_values(factors) if factors else frame.iloc[:1, :0]
    )
    if len(groups) > _MOST_PROFILES:
        raise DataError(
            f"The formula splits the patients into {len(groups)} groups. Say which to compare, as "
            "in profiles={'arm': ['standard', 'new'], 'stage': 'III'}."
        )
    medians = {x: float(f"{np.median(columns.numbers(frame, x)):.4g}") for x in others}
    return groups.reset_index(drop=True).assign(**medians)


def alike(fits: list[ParametricHazards], profile: pd.DataFrame) -> Flags:
    """The rows that are in the groups of a profile, whatever their other covariates."""
    spells = fits[0].spells
    kept = spells.weight > 0
    for name in _factors(fits)[0]:
        found = columns.labels(spells.frame, name)
        value = show(columns.column(profile, name).tolist()[0])
        kept = kept & (found.codes == columns.find_label(value, found.text()))
    return kept


def observed(spells: Spells, kept: Flags, kind: str, level: float) -> tuple[str, pd.DataFrame]:
    """The name and the steps of the "survival" or the "hazard" of some rows."""
    begins = np.zeros(len(kept)) if spells.entry is None else spells.entry
    own = {"exit": spells.exit, "event": spells.event, "entry": begins, "weight": spells.weight}
    rows = pd.DataFrame(own)[kept & (spells.exit > 0)]
    if kind == "hazard":
        return "Observed rate", _rates(rows, level)
    times = np.unique([0, *rows["exit"][rows["event"]], rows["exit"].max()])
    times = times[np.unique(np.linspace(0, len(times) - 1, 1000).round().astype(int))]
    with warnings.catch_warnings():  # The fits have said all that there is to say of these rows.
        warnings.simplefilter("ignore", DataWarning)
        curve = kaplan_meier(
            rows, times, time="exit", event="event", entry="entry", weights="weight", level=level
        )
    return "Kaplan-Meier", curve.tidy()


def _rates(rows: pd.DataFrame, level: float) -> pd.DataFrame:
    """Events over time at risk, in bands that hold about equally many events."""
    exit, entry, weight = (rows[x].to_numpy() for x in ("exit", "entry", "weight"))
    event = rows["event"].to_numpy()
    bands = int(np.clip(event.sum() // _EVENTS_IN_A_BAND, 1, _MOST_BANDS))
    inner = np.quantile(exit[event], np.arange(1, bands) / bands) if bands > 1 else []
    edges = np.unique([entry.min(), *inner, exit.max()])
    at_risk = np.diff([weight @ (np.clip(edge, entry, exit) - entry) for edge in edges])
    band = np.maximum(np.searchsorted(edges, exit[event]) - 1, 0)
    events, squares = (np.bincount(band, weight[event] ** x, len(at_risk)) for x in (1, 2))
    rate = events / np.maximum(at_risk, 1e-300)
    spread = np.exp(critical_value(level) * np.sqrt(squares) / np.maximum(events, 1e-300))
    table = pd.DataFrame({"estimate": rate, "lower": rate / spread, "upper": rate * spread})
    return table.iloc[[*range(len(rate)), -1]].assign(time=edges)
