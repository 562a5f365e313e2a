"""A checkpoint of format 1 as one of today. It kept lists and tables, its *notes*, under English phrases."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

# A rough law's count of cycles was set to this when it was done.
_ROUGH_LAW_DONE = 60
_PROBE = re.compile(r"\w+ price(?: at buffer (\d+))?, solve (\d+)(, gain)?")
_PROBE_FIELDS = (
    *("rate", "revenue", "low", "high", "least_share", "most_share"),
    *("exact", "gain_offset", "share_offset"),
)
_ONE_MORE = re.compile(r"one more (place|server) at station (\d+)")
_TRUNCATION = re.compile(r"dynamic prices at capacity (\d+)")


def migrated(manifest: Mapping[str, Any]) -> dict[str, Any]:
    notes, task = json.loads(manifest["notes"]), manifest["task"]
    records: dict[str, dict[str, Any]] = {}
    for phrase, note in notes.items():
        if found := _record(phrase, note, manifest["model"]):
            kind, key, fields = found
            records.setdefault(kind, {})[key] = fields
    cycles = notes.get(f"{task}, cycles of the law", 0)
    under_way = {
        "eliminating": f"{task}, needs elimination" in notes,
        "law_cycles": cycles,
        "law_accepted": f"{task}, law accepted" in notes or cycles == _ROUGH_LAW_DONE,
    }
    arrays = {
        "stationary" if name == "rough_law" else name: entry for name, entry in manifest["arrays"].items()
    }
    return {**manifest, "arrays": arrays, "records": json.dumps(records), "under_way": under_way}


def _record(phrase: str, note: Any, model: Mapping[str, Any]) -> tuple[str, str, dict[str, Any]] | None:
    """Its kind, key and fields. None for a note on the solve under way."""
    if match := _PROBE.fullmatch(phrase):
        buffer = match[1] or model["stations"][0]["buffer"]
        fields = {"least_share": 0.0, "most_share": 1.0} | dict(zip(_PROBE_FIELDS, note, strict=False))
        fields |= {"exact": bool(fields["exact"])} if "exact" in fields else {}
        return "probe_gain" if match[3] else "probe", f"{buffer},{match[2]}", fields
    if match := _ONE_MORE.fullmatch(phrase):
        return "one_more", f"{match[1]},{match[2]}", note
    if match := _TRUNCATION.fullmatch(phrase):
        return "truncation", match[1], dict(zip(("gain", "width"), note, strict=True))
    if phrase == "today's price":
        gain, method, bounds = note
        width = bounds[1] - bounds[0] if bounds else 0.0
        fields = {"prices": [], "gain": gain, "width": width, "method": method, "bounds": bounds or None}
        return "current_price", "", fields
    if phrase == "sojourn times":
        return "emptying", "", {"ticks": len(note), "ends": note}
    kinds = {"price card": "card_search", "derivatives": "derivatives", "allocation": "allocation"}
    return (kinds[phrase], "", note) if phrase in kinds else None
