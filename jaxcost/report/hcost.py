"""A result in the terms of Stata's hcost: its tables and its stored results."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.files import printable
from jaxcost.inference.distributions import normal_cdf
from jaxcost.report.serialise import to_csv, to_json


def stata_number(value: float) -> str:
    """A number as Stata's tables print it: at most seven digits, and no leading zero.

    >>> [stata_number(x) for x in (80134.83892, 107624.04, 7803.7301, 0.03)]
    ['80134.84', '107624', '7803.73', '.03']
    """
    text = f"{value:.7g}"
    return text.replace("0.", ".", 1) if text.lstrip("-").startswith("0.") else text


class Output(NamedTuple):
    """The tables of a result, to be shown as hcost would."""

    tidy: pd.DataFrame
    vcov: pd.DataFrame
    follow_up: pd.DataFrame
    settings: dict[str, Any]
    icers: pd.DataFrame | None
    stset: dict[str, float]
    """What stset reports, which counts rows and not subjects."""
    group: str | None
    warnings: tuple[str, ...]

    def coefficients(self) -> pd.DataFrame:
        """The means and differences, each with its z statistic and two-sided p-value."""
        table = self.tidy[self.tidy["term"] != "icer"].replace({"term": {"effect": "survival"}})
        z = table["estimate"] / table["se"]
        table = table.assign(z=z, p=2 * normal_cdf(-z.abs()))
        return table[["group", "term", "estimate", "se", "z", "p", "lower", "upper"]]

    def stored(self) -> dict[str, Any]:
        """The contents of e(). The share censored is rounded to two places, as hcost stores it."""
        stored: dict[str, Any] = {}
        for at, arm in enumerate(self.follow_up.itertuples()):
            suffix, own = str(at + 1) if len(self.follow_up) > 1 else "", slice(2 * at, 2 * at + 2)
            stored |= {
                f"n{suffix}": arm.subjects,
                f"nobs{suffix}": arm.records,
                f"pcensor{suffix}": math.floor(100 * arm.censored / arm.subjects + 0.5) / 100,
                f"b{suffix}": self.tidy["estimate"].to_numpy()[own],
                f"V{suffix}": self.vcov.to_numpy()[own, own],
            }
        return stored

    def json(self) -> str:
        """Everything, with the stored results under "e"."""
        document = {"settings": self.settings, "stset": self.stset, "e": self.stored()}
        document["estimates"] = self.coefficients()
        if self.icers is not None:
            document["icers"] = self.icers
        return to_json(document | {"warnings": self.warnings})

    def csv(self) -> str:
        """The coefficients, and the ICER if it was asked for."""
        table = self.coefficients()
        if self.icers is not None:
            table = pd.concat([table, self.tidy[self.tidy["term"] == "icer"]])
        return to_csv(table)

    def text(self) -> str:
        """The tables and the lines below them."""
        settings, level = self.settings, f"{100 * self.settings['level']:g}%"
        titles = [
            f"Estimates for Group {at + 1} ({self.group}={printable(label)})"
            for at, label in enumerate(self.follow_up["group"])
        ]
        titles.append("Estimates for Difference Between Groups (Group 2 - Group 1)")
        lines = [
            "{observations} observations, {failures} failures, {time_at_risk:.12g} total analysis "
            "time, last observed exit t = {last_exit:.12g}".format(**self.stset)
        ]
        table = self.coefficients()
        for at in range(len(table) // 2):
            lines += ["", titles[at]] if self.group else [""]
            lines += _coefficient_table(table.iloc[2 * at : 2 * at + 2], level)
        method = {"zt": "ZT (using cost history)", "bt": "BT (using total costs)"}
        lines += [
            "",
            f"Method used: {method[settings['method']]}",
            f"Annual discounting rate for costs: {stata_number(settings['discount'])}",
            "Annual discounting rate for survival time: "
            f"{stata_number(settings['effect_discount'])}",
            f"Time limit L (in days): {stata_number(settings['horizon'])}",
        ]
        if self.icers is not None:
            lines += _icer_lines(self.icers.iloc[0], level)
        return "\n".join(lines)


def _coefficient_table(table: pd.DataFrame, level: str) -> list[str]:
    heading = f"{'Coef.':>11}{'Std. Err.':>11}{'z':>9}{'P>|z|':>8}{f'[{level} Conf. Interval]':>25}"
    lines = ["-" * 76, f"{'':>10} |{heading}", "-" * 11 + "+" + "-" * 64]
    for row in table.itertuples():
        value, se, lower, upper = map(stata_number, (row.estimate, row.se, row.lower, row.upper))
        z, p = (f"{row.z:.2f}", f"{row.p:.3f}") if np.isfinite(row.z) else (".", ".")
        lines.append(f"{row.term:>10} | {value:>10} {se:>10} {z:>8} {p:>7} {lower:>12} {upper:>11}")
    return [*lines, "-" * 76]


def _icer_lines(icer: pd.Series, level: str) -> list[str]:
    low, high = f"{icer['low']:.3f}", f"{icer['high']:.3f}"
    shapes = {"two rays": f"(-inf, {low}) U ({high}, inf)", "empty": "(empty)"}
    limits = shapes.get(icer["shape"], f"({low}, {high})")
    return [
        f"Incremental cost-effectiveness ratio ({level} CI): {icer['icer']:.3f} {limits}",
        f"The ratio is per day of life. Against Group 1, Group 2 is {icer['label']}.",
    ]
