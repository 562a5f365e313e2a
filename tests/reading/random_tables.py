"""Random tables of observations, in the layouts that people use, and footers for them."""

import random
import statistics

NAMES = [first + last for first in ("Al", "Mir", "Ren", "Tob") for last in ("a", "ia", "o", "en", "as")]
LABELS = {
    "sum": ["Итого", "合計", "Razem", "Yhteensä", "Toplam", "Total", "All cars"],
    "mean": ["Среднее", "平均", "Średnia", "Keskiarvo", "Ortalama", "Average", "Per car"],
    "median": ["Медиана", "中央値", "Mediana", "Mediaani", "Ortanca", "Median", "Middle"],
    "max": ["Максимум", "最大", "Najwięcej", "Suurin", "En çok", "Maximum", "Longest"],
    "rate": ["Поток", "到着率", "Napływ", "Saapumiset", "Geliş hızı", "Arrival rate", "Cars a minute"],
    "bays": ["Боксы", "台数", "Stanowiska", "Paikat", "Bölme", "Bays", "Servers"],
}
# The columns of a table. "value" is the one that is read.
LAYOUTS = {
    "alone": ["value"],
    "numbered": ["number", "value"],
    "dated": ["date", "type", "value", "other", "note"],
    "coded": ["code", "other", "value"],
    "named": ["name", "value", "other"],
    "by type": ["type", "value"],
    "first of two": ["value", "other"],
    "first, with notes": ["value", "note"],
}
FOOTERS = [["sum"], ["mean"], ["sum", "mean"], ["mean", "median", "max"], ["max", "sum"], ["rate", "bays"]]


class Table:
    def __init__(self, seed, layout):
        self.random = draw = random.Random(seed)
        self.columns = LAYOUTS[layout]
        self.digits = draw.choice([0, 1, 2])
        count, scale = draw.choice([5, 8, 20, 60, 200]), draw.choice([3, 10, 100])
        self.values = [round(1 + draw.gammavariate(2, scale), self.digits) for _ in range(count)]
        self.rows = [[self._cell(column, k) for column in self.columns] for k in range(count)]

    def _cell(self, column, k):
        draw = self.random
        return {
            "value": f"{self.values[k]:.{self.digits}f}",
            "number": str(k + 1),
            "date": f"2024-05-{1 + k // 7:02}",
            "code": f"C-{k + 100}",
            "name": draw.choice(NAMES) + "a" * (k // 20),
            "type": draw.choice(["car", "car", "van"]),
            "other": "" if draw.random() < 0.05 else f"{draw.gammavariate(2, 2):.1f}",
            "note": draw.choice(["muddy", "came back", "paid cash"]) if draw.random() < 0.1 else "",
        }[column]

    def footer(self, kinds, side):
        """Rows of statistics or parameters, labelled on the "left", on the "right" or "nowhere"."""
        language, place = self.random.randrange(7), self.columns.index("value")
        digits = self.random.choice([self.digits + 1, self.digits + 2, 6])
        figures = {
            "sum": f"{sum(self.values):.{self.digits}f}",
            "mean": f"{statistics.mean(self.values):.{digits}f}",
            "median": f"{statistics.median(self.values):g}",
            "max": f"{max(self.values):g}",
            "rate": "0.2",
            "bays": "2",
        }
        rows = []
        for kind in kinds:
            row = [""] * (len(self.columns) + 1)
            row[place] = figures[kind]
            if side != "nowhere":
                row[0 if side == "left" else place + 1] = LABELS[kind][language]
            rows.append(row)
        return rows

    def text(self, below=()):
        width = len(self.columns) + 1
        return "".join(
            ";".join([*row, *[""] * width][:width]) + "\n" for row in [self.columns, *self.rows, *below]
        )
