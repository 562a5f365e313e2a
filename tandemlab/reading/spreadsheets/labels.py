"""What the words beside a value say. No list of labels is complete, so these are one sign of several."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

from tandemlab.reading.spreadsheets.sheet import folded

# Labels are spelt as `folded` does.
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|average|avg|mean|median)\b.*|.* (sub-?)?total:?"
    r"|(sum|count|(std?\.? ?|standard )dev(iation)?|std|variance|min(imum)?|maximum|summe|gesamt|mittelwert"
    r"|durchschnitt|somme|moyenne|totale|totaal|suma|media|promedio|gemiddelde) ?[:.]?"
)
_SHORT_SUMMARY = re.compile(r"(max|n|sd|var|cv|scv|mode|range|\d\d? ?%) ?[:.]?")


@lru_cache(2**12)
def names_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(folded(label)))


@lru_cache(2**12)
def may_name_summary(label: str) -> bool:
    """Max and SD may also be a person's name or initials, and 25% a discount."""
    return bool(_SHORT_SUMMARY.fullmatch(folded(label)))


def stands_out(label: str, above: Sequence[str]) -> bool:
    """Whether a label that occurs once extends the last one, as Monday total does, or is unlike all."""
    if len(above) < 2 or not all(above):
        return False
    if above[-1] == above[-2] and above[-1] in label.split():
        return True
    repeating = 2 * len(set(above)) <= len(above)
    colon = label.endswith(":") and not any(other.endswith(":") for other in above)
    longer = all(label.count(" ") > other.count(" ") for other in above)
    return len(above) > 4 and (repeating or colon or longer)
