"""Reading a report as its reader does, and small trials whose means are known."""

import base64
import html
import re

import numpy as np
import pandas as pd

import jaxcost as jc

SIZE = 40


def _plain(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


class Page:
    """The page of a result, by its headings."""

    def __init__(self, result, folder, **options):
        self.source = result.report(folder / "page.html", **options).read_text(encoding="utf-8")
        self.title = _plain(re.search("<h1>(.*?)</h1>", self.source)[1])
        found = re.findall("<section><h2>(.*?)</h2>(.*?)</section>", self.source, re.DOTALL)
        self.markup = {html.unescape(title): body for title, body in found}
        self.text = _plain(self.source.split("<main>")[1])

    def __getitem__(self, title):
        return _plain(self.markup[title])

    def rows(self, title):
        rows = re.findall("<tr>(.*?)</tr>", self.markup[title])[1:]
        return [[_plain(x) for x in re.findall("<td.*?</td>", row)] for row in rows]

    @property
    def checklist(self):
        """Where each item is, by its number."""
        rows = self.rows("CHEERS 2022 checklist")
        return {int(item.split(".")[0]): where for item, where, _ in rows}

    @property
    def drawings(self):
        return [base64.b64decode(x).decode() for x in re.findall('base64,([^"]*)', self.source)]


def totals(arms, spread=(100, 0.01)):
    """Simulated totals with exactly these means of (cost, QALYs), which are uncorrelated."""
    noise = np.tile([[1, 1], [1, -1], [-1, 1], [-1, -1]], (SIZE // 4, 1))
    spreads = spread if isinstance(spread, dict) else dict.fromkeys(arms, spread)
    parts = [
        pd.DataFrame(np.add(means, noise * spreads[arm]), columns=["cost", "qaly"]).assign(arm=arm)
        for arm, means in arms.items()
    ]
    return pd.concat(parts, ignore_index=True).rename_axis("id").reset_index()


def compared(table, comparator, **options):
    data = jc.CostData(table, id="id", group="arm", cost="cost", qaly="qaly")
    return jc.cost_effectiveness(data, comparator=comparator, **options)
