"""The charges of the SUPPORT study's hospital stays: `python -m simulations.support support2.csv`.

docs/guides/hospital-stays.md tells this analysis. The data are real, and are those of Knaus,
Harrell, Lynn et al. (1995).
"""

import sys

import numpy as np
import pandas as pd

import jaxcost as jc

HORIZON, FORMULA = 60, "dzgroup + age + sex"
PROFILES = [{"dzgroup": name, "age": 65, "sex": "female"} for name in ("CHF", "ARF/MOSF w/Sepsis")]


def stays(table):
    return jc.StateData.from_events(
        table.assign(
            home=table["ended"] & (table["hospdead"] == 0),
            died=table["ended"] & (table["hospdead"] == 1),
        ),
        id="id",
        initial="in hospital",
        events={"discharged": ("slos", "home"), "died": ("slos", "died")},
        absorbing=["discharged", "died"],
        time_unit="days",
    )


def charges(table, censoring=None):
    """The mean charge of stays that end by the horizon, for each profile and over everyone."""
    paths = stays(table)
    formula = f"{FORMULA} + to + np.log(time)"
    charge = jc.cost_regression(
        paths, formula, HORIZON, cost="charges", model="gamma", censoring=censoring
    )
    length = jc.multistate(paths, FORMULA, clock="forward", steps="exponential")
    found = [length.present_value(HORIZON, transition_costs=charge, profile=x) for x in PROFILES]
    return charge, pd.DataFrame([x.tidy().iloc[-1] for x in found]).assign(
        term=[x["dzgroup"] for x in PROFILES]
    )


def main(path):
    table = pd.read_csv(path)
    known = table[table["charges"].notna()].assign(ended=True)
    print(f"{len(table) - len(known)} of {len(table):,} stays have no charge, and are left out.\n")
    charge, whole = charges(known)
    print(charge, whole.round(0), sep="\n\n")

    # The stays are complete, so simulated transfers show what censoring does, and what undoes it.
    mean_wait = np.where(known["dzgroup"].str.contains("MOSF"), 35, 70)
    transfer = np.ceil(np.random.default_rng(0).exponential(mean_wait))
    cut = known.assign(ended=known["slos"] <= transfer, slos=np.minimum(known["slos"], transfer))
    print(f"\nWith simulated transfers, which censor {1 - cut['ended'].mean():.0%}:")
    print(charges(cut, jc.CensoringModel("dzgroup"))[1].round(0))
    for name, rows in (("all stays", known), ("uncensored stays alone", cut[cut["ended"]])):
        paid = rows["charges"] * (rows["slos"] <= HORIZON)
        print(
            f"Plain means of {name}:",
            paid.groupby(rows["dzgroup"]).mean()[whole["term"]].round(0).to_dict(),
        )


if __name__ == "__main__":
    main(sys.argv[1])
