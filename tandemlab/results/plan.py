"""The size of a job."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Plan:
    """`process_grid` has the pieces along each axis; ranks beyond their product stay idle.

    `bytes_per_rank` is the worst peak. A solve with room only for the usual one keeps to single precision.
    With room only for the least, it also takes more cycles.
    """

    states: int
    ranks: int
    method: str
    process_grid: tuple[int, ...]
    bytes_per_rank: int
    usual_bytes_per_rank: int = 0
    least_bytes_per_rank: int = 0

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"process_grid": list(self.process_grid)}
