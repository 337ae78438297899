"""Two readings that give Pradhan's Table 5.7: `python -m simulations.plain.stanford`."""

import numpy as np

import jaxcost as jc

Q = np.array([10, 20, 40, 50, 80, 150, 300, 400, 600, 800])

if __name__ == "__main__":
    rows = jc.datasets.stanford_paths().rows()
    waiting, after = (rows[rows["state"] == name] for name in ("waiting", "transplanted"))
    x, end, dead = (
        after["start"].to_numpy(),
        after["stop"].to_numpy(),
        after["to"].notna().to_numpy(),
    )
    waits, moved = np.unique(x, return_counts=True)
    hazard = moved / (waiting["stop"].to_numpy() >= waits[:, None]).sum(axis=1)
    mass = -np.diff(np.append(1, np.cumprod(1 - hazard)))
    needed = (Q[:, None] - 0.3 * waits) / 0.8

    def show(name, lasts):
        print(name, (1 - ((needed >= 0) * (1 - lasts)) @ mass).round(3))

    times, deaths = np.unique(end[dead], return_counts=True)
    total = np.append(0, np.cumsum(deaths / (end >= times[:, None]).sum(axis=1)))
    begun, ended = (total[np.searchsorted(times, t, side="right")] for t in (waits, waits + needed))
    show("MD, with the transplanted at risk from acceptance:", np.exp(begun - ended))

    table = after.assign(x=x, y=end - x, dead=dead)
    beta = jc.cox(table, "x", time="y", event="dead").tidy()["estimate"].item()
    times, deaths = np.unique((end - x)[dead], return_counts=True)
    baseline = np.cumprod(1 - deaths / ((end - x >= times[:, None]) @ np.exp(beta * x)))
    following = np.minimum(np.searchsorted(times, needed, side="right"), len(times) - 1)
    show(
        "SD, with the baseline read at the next death:", baseline[following] ** np.exp(beta * waits)
    )
