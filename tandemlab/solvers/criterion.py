"""What a policy is judged by."""

from __future__ import annotations

from typing import NamedTuple

from tandemlab.chain.arrays import Shape


class Criterion(NamedTuple):
    """The long-run gain, unless there is a `discount` or a `horizon`. A value is that from `start`."""

    discount: float | None = None
    horizon: float | None = None
    start: Shape | None = None

    @property
    def is_long_run(self) -> bool:
        return self.discount is None and self.horizon is None

    def state(self, shape: Shape) -> Shape:
        return self.start or (0,) * len(shape)


LONG_RUN = Criterion()
