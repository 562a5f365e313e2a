"""The table of earnings under a discount or until a horizon."""

from __future__ import annotations

from tandemlab.model.line import Line
from tandemlab.reports.digits import bracket, figure, supported
from tandemlab.reports.layout import pairs, paragraph
from tandemlab.reports.price_tables import price_tables
from tandemlab.results.timed import LineValue, TimedResult


def value_rows(result: TimedResult, start: str) -> list[tuple[str, str]]:
    rows = [("Horizon", figure(result.horizon))]
    if result.discount is not None:
        rows = [("Discount", f"{figure(result.discount)} per unit of time")]
    value = f"{supported(result.value, result.value_bounds)}, from {start}"
    rows.append(("Optimal value" if result.optimal else "Value", value))
    return [*rows, ("Proved bracket" if result.proved else "Checked bracket", bracket(result.value_bounds))]


def parts(result: LineValue) -> list[str]:
    assert isinstance(result.model, Line)
    rows = [("Price", figure(result.price))] * (result.price is not None)
    rows += value_rows(result, f"the occupancies {result.start}" if any(result.start) else "an empty line")
    if not result.optimal:
        return [pairs(rows)]
    changing = [paragraph("These are the prices at time 0. They change as the horizon nears.")]
    return [pairs(rows), *price_tables(result.model, result.policy), *changing * bool(result.horizon)]
