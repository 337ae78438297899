"""Do bands, complier effects and gap distributions cover? `python -m
simulations.curve_coverage`.
"""

import jax
import numpy as np
import pandas as pd

import jaxcost as jc
from simulations.coverage import main, outcome

TIMES = np.linspace(0, 1461, 51)[1:]
WTP = 100


def bands(seed):
    """The demo's trial, 300 subjects an arm: from one year, and from the first significant time."""
    data = jc.simulate.trial_data(seed)
    old, new = (
        pd.DataFrame([jc.simulate.true_means(arm, t) for t in TIMES], TIMES)
        for arm in jc.simulate.DEMO_ARMS.values()
    )
    gain = new - old
    truths = {
        "cost": old["cost"],
        "net_benefit": WTP * gain["life"] - gain["cost"],
        "icer": gain["cost"] / gain["life"],
    }
    for start in (365, None):
        curve = jc.cost_effectiveness_curve(
            data, TIMES, comparator="standard", start=start, wtp=WTP
        )
        for term, form in [
            ("cost", "Fb_F"),
            ("net_benefit", "Fb_F"),
            *(("icer", form) for form in ("Sb_S", "Fb_S", "Fb_F")),
        ]:
            band = curve.bands(term, form=form, seed=seed)
            band = band[band["group"] == band["group"].iloc[0]]
            truth = truths[term].to_numpy()[-len(band) :]
            held = (band["lower"] <= truth) & (truth <= band["upper"])
            if term == "icer":
                held &= ~(
                    (band["shape"] == "two rays") & (band["low"] < truth) & (truth < band["high"])
                )
            found = outcome(
                band.iloc[-1], truth[-1], start=str(start), band=form if term == "icer" else term
            )
            yield found | {"covered": held.all()}


_LAW = jc.simulate.YearlyDesign(longest_follow_up=20)
_TRIAL = jc.simulate.ComplianceDesign(
    _LAW._replace(scale=9, yearly=(8000, 10_000)),
    _LAW,
    _LAW._replace(scale=9.5, yearly=(6000, 8000)),
    _LAW._replace(scale=4.5),
)
_draw_trial = jax.jit(lambda seed: jc.simulate.compliance_trial(jax.random.key(seed), _TRIAL, 900))
_draw_gaps = jax.jit(lambda seed: jc.simulate.marked_gaps(jax.random.key(seed), -10, 200))


def compliers(seed):
    """900 subjects, of whom 60% comply."""
    with jax.enable_x64(True):
        (time, event, records), assigned, received = jax.device_get(_draw_trial(seed))
    subjects = pd.DataFrame(
        {"id": range(900), "time": time, "dead": event, "arm": 1 * assigned, "took": received}
    )
    table = pd.DataFrame({"id": records.subject, "at": records.stop, "cost": records.amount})
    data = jc.CostData(
        subjects,
        records=table,
        id="id",
        time="time",
        event="dead",
        cost="cost",
        stop="at",
        group="arm",
    )
    new, old = (jc.simulate.yearly_truth(law, [10]) for law in _TRIAL[:2])
    cost, life = ((new[name] - old[name])[0] for name in ("cost", "life"))
    truth = {
        "share": 0.6,
        "complier_cost": cost,
        "complier_effect": life,
        "complier_net_benefit": 1e5 * life - cost,
        "complier_icer": cost / life,
    }
    tidy = (
        jc.complier_effects(data, 10, comparator=0, received="took", wtp=1e5)
        .tidy()
        .set_index("term")
    )
    for term, value in truth.items():
        yield outcome(tidy.loc[term], value, quantity=term)


def gaps(seed):
    """The design of Yee's Table 2.1 with 200 subjects, and the log-log intervals of
    the front door.
    """
    with jax.enable_x64(True):
        lengths, marks = jax.device_get(_draw_gaps(seed))
    who, which = np.nonzero((when := lengths.cumsum(axis=1)) <= 2)
    visits = pd.DataFrame({"id": who, "at": when[who, which], "cost": marks[who, which]})
    data = jc.RecurrentData(
        pd.DataFrame({"id": range(200), "end": 2}),
        visits,
        id="id",
        end="end",
        time="at",
        cost="cost",
    )
    for events in ("all", "first"):
        for row in (
            jc.gap_cost_distribution(data, [1, 2], [0.25, 1], events=events)
            .tidy()
            .to_dict("records")
        ):
            yield outcome(
                row,
                jc.simulate.marked_gap_truth(-10, row["time"], row["cost"]),
                events=events,
                time=row["time"],
                cost=row["cost"],
            )


STUDIES = {"bands": bands, "compliers": compliers, "gaps": gaps}

if __name__ == "__main__":
    main(STUDIES, replicates=1000)
