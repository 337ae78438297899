"""What a report says of an analysis of repeat events."""

from collections.abc import Sequence

from jaxcost.analyses.results.told import Counted, Told, drawn
from jaxcost.analyses.survival.description import in_groups
from jaxcost.data.recurrent.container import RecurrentData, history_of
from jaxcost.tables.columns import count

COOK = "Cook RJ, Lawless JF (1997). Statistics in Medicine 16:911."
_INDEPENDENT = "The end of follow-up was assumed to say nothing about later events."


def _of_data(data: RecurrentData, cluster: str | None, errors: str, said: list[str]) -> Told:
    history = history_of(data)
    more = f"They had {count(int(history.event.sum()), 'repeat event')}"
    more += "" if history.dead is None else f", and {int(history.dead.sum()):,} died"
    return Told(
        methods=[*said, _INDEPENDENT],
        counted=[Counted(len(history.ids), more=f"{more}.")],
        errors=errors,
        resampled=drawn(cluster),
    )


def _robust(cluster: str | None) -> str:
    return f"robust errors, clustered by {cluster or 'patient'}"


def _at_risk(data: RecurrentData, clock: str) -> list[str]:
    since = "the patient's entry" if clock == "total" else "the patient's last event"
    stays = ["Patients were not at risk during a stay."] if len(history_of(data).stays) else []
    return [f"Time was counted from {since}.", *stays]


def of_model(data: RecurrentData, clock: str, cluster: str | None, variance: str) -> Told:
    """A regression of the rate of events."""
    errors = _robust(cluster) if variance == "robust" else "model-based errors"
    return _of_data(data, cluster, errors, _at_risk(data, clock))


def of_intensity(
    data: RecurrentData, group: str | Sequence[str] | None, clock: str, cluster: str | None
) -> Told:
    """The cumulative intensity."""
    said = (
        f"The cumulative rate of events was estimated by the Nelson-Aalen method{in_groups(group)}."
    )
    return _of_data(data, cluster, _robust(cluster), [said, *_at_risk(data, clock)])


def of_mean(data: RecurrentData, group: str | Sequence[str] | None, cluster: str | None) -> Told:
    """The mean number of events."""
    said = [
        f"The mean number of events per patient was estimated by Cook and Lawless's method"
        f"{in_groups(group)}."
    ]
    said += [] if history_of(data).dead is None else ["Patients who had died had no more events."]
    return _of_data(data, cluster, _robust(cluster), said)._replace(references=[COOK])


def of_gaps(
    data: RecurrentData,
    group: str | Sequence[str] | None,
    events: str,
    cluster: str | None,
    costed: bool,
) -> Told:
    """The time to the next event, with its cost if that is `costed`."""
    which = "first" if events == "first" else "next"
    what = f"the {which} event has not yet come by each time"
    if costed:
        what = f"the {which} event comes by each time and costs at most each amount"
    said = [f"We estimated the probability that {what}{in_groups(group)}."]
    if events == "first":
        method = "Huang and Louis's" if costed else "the Kaplan-Meier"
        said.append(f"Only each patient's first event was used, with {method} method.")
    else:
        said.append(
            "Each patient counted once, shared equally among their complete gaps between events, "
            "as Wang and Chang proposed. An unfinished gap counted only if it was the patient's "
            "first. A patient's gaps were assumed to have one distribution."
        )
    return _of_data(data, cluster, _robust(cluster), said)
