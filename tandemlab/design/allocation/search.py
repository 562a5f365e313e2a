"""Branch and bound over the splits.

The search first climbs from the even split by moving places from one station to another, which soon gives
good leaders. It then takes the family of all splits, and halves every family that no bound rules out.

Every rank holds the whole search, and only the solves are shared.
"""

from __future__ import annotations

from typing import Any

from tandemlab.design.allocation.bounds import SplitBounds, states_of
from tandemlab.design.allocation.leaders import RANKED, Leaders
from tandemlab.design.allocation.relaxations import is_own_mirror_image, with_buffers
from tandemlab.design.allocation.solves import WHOLE, Finding, Question
from tandemlab.design.allocation.splits import Family, Split, mirror_image, neighbours, tie_order
from tandemlab.design.objective import Objective
from tandemlab.lines.axes import Axes
from tandemlab.model.line import Line

# The clock is read at least once in so many families, even if none of them needs a solve.
MOST_FAMILIES = 500
# For each solve that is wanted, so many families may wait for one.
MOST_WAITING = 8
# The climb's first step is this share of a station's places in the even split.
FIRST_STEP = 1 / 4


class Search:
    """Ask for `questions`, `record` their answers, and repeat until it is `finished`."""

    def __init__(self, line: Line, objective: Objective, places: int, tol: float) -> None:
        fixed = (0,) * (objective.saturated and len(line.stations) > 1)
        self.everything = Family.of(fixed, places, len(line.stations) - len(fixed))
        self.even = self.everything.first
        self._line = with_buffers(line, self.even)
        self._axes, self._tol = Axes.of(self._line, objective.saturated), tol
        self._mirrored = is_own_mirror_image(line, objective)
        self.leaders, self.bounds = Leaders(tol), SplitBounds(self._line, objective, self.even)
        self.solved: dict[Split, Finding] = {}
        self._stack = [Family.single(self.even)]
        """The families that are neither ruled out nor ranked. The last is next."""
        self._step = max(int(FIRST_STEP * max(self.even)), 1)
        """The places that the climb moves at once; 0 once it is over."""
        self._centre: Split | None = None

    @property
    def finished(self) -> bool:
        return not self._stack and not self._step

    @property
    def splits_left(self) -> int:
        """At most so many are neither solved nor ruled out."""
        unsolved = self.everything.size - len(self.solved)
        return unsolved if self._step else min(unsolved, sum(family.size for family in self._stack))

    def states(self, split: Split) -> int:
        return states_of(self._axes, split)

    def finding(self, split: Split) -> Finding:
        return self.solved[self._twin(split)]

    def questions(self, wanted: int) -> list[Question]:
        """Go on as far as no solve is needed. Then up to so many small solves, or one large, or none."""
        asked: dict[tuple[int, Split], Question] = {}
        waiting: list[Family] = []
        for _ in range(MOST_FAMILIES):
            if not self._stack and not waiting and self._step:
                self._climb()
                continue
            if not self._stack or len(asked) >= wanted or len(waiting) >= MOST_WAITING * wanted:
                break
            family = self._stack.pop()
            if question := self._examine(family):
                waiting.append(family)
                if not question.large or not asked:
                    asked.setdefault((question.kind, question.buffers), question)
                if question.large:
                    break
        self._stack += reversed(waiting)
        return list(asked.values())

    def record(self, question: Question, finding: Finding) -> None:
        split = question.buffers
        if question.kind != WHOLE:
            self.bounds.add(question.kind, split, finding)
            return
        self.solved[split] = finding
        if finding.value is not None and finding.value > self.leaders.bar(split):
            for twin in (split, mirror_image(split)) if self._mirrored else (split,):
                self._add_leader(twin, finding.value)

    def _add_leader(self, split: Split, value: float) -> None:
        self.leaders.add(split, value)
        if self.everything.size > RANKED:  # or else no bound is ever asked for
            self.bounds.add_split(split, value)

    def _examine(self, family: Family) -> Question | None:
        """Rule the family out or halve it, or else give the solve that it waits for."""
        split, single = family.first, family.size == 1
        if single and (split in self.solved or self._twin(split) != split):
            return None
        bar = self.leaders.bar(split)
        ruled_out = self.bounds.rule_out(family, bar)
        if ruled_out:
            return ruled_out if isinstance(ruled_out, Question) else None
        if single:
            return Question(WHOLE, self._line, split, self.states(split), bar, required=split == self.even)
        self._stack += reversed(family.halves())
        return None

    def _twin(self, split: Split) -> Split:
        """The split that is solved in this one's place."""
        return min(split, mirror_image(split), key=tie_order) if self._mirrored else split

    def _climb(self) -> None:
        best = self.leaders.ranking()[0]
        if best == self._centre:
            self._step //= 2
        self._centre = best
        if self._step:
            near = {self._twin(split) for split in neighbours(best, self._step, len(self.everything.fixed))}
            self._stack = [Family.single(split) for split in sorted(near, key=tie_order, reverse=True)]
        else:
            self._stack = [self.everything]

    def notes(self) -> dict[str, Any]:
        """All that `resume` needs, as JSON values."""
        return {
            "stack": list(self._stack),
            "step": self._step,
            "centre": self._centre,
            "leaders": list(self.leaders.values.items()),
            "solved": list(self.solved.items()),
            "bounds": list(self.bounds.findings()),
        }

    def resume(self, notes: dict[str, Any]) -> None:
        self._stack = [Family(tuple(fixed), *others) for fixed, *others in notes["stack"]]
        self._step, self._centre = notes["step"], notes["centre"] and tuple(notes["centre"])
        for split, value in notes["leaders"]:
            self._add_leader(tuple(split), value)
        self.solved = {tuple(split): Finding(*finding) for split, finding in notes["solved"]}
        for kind, buffers, finding in notes["bounds"]:
            self.bounds.add(kind, tuple(buffers), Finding(*finding))

    def unsettled(self, best: Split) -> list[Split]:
        """The solved splits whose brackets leave it open whether they beat `best` beyond the tolerance."""
        mine = self.finding(best)
        reach = mine.low + self._tol * abs(mine.low)
        rivals = (item for item in self.solved.items() if item[1] is not mine and item[1].high > reach)
        # No bracket is narrow beside 0, so values that are 0 to within round-off tie.
        return [split for split, found in rivals if not found.value == mine.value == 0]
