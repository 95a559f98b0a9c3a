"""When the attempts of one run end, if the run pauses after every so many."""

from typing import NamedTuple


class Schedule(NamedTuple):
    """Times are in picoseconds from the start of the run."""

    period: int
    burst: int | None = None
    pause: int = 0

    def end_of(self, attempt: int) -> int:
        """The first attempt has the number 1."""
        return attempt * self.period + (max(attempt - 1, 0) // self.burst * self.pause if self.burst else 0)

    def attempting_within(self, time: int) -> int:
        """How much of so much time is spent on attempts, and not in pauses."""
        if not self.burst or not self.pause:
            return time
        bursts, rest = divmod(time, self.burst * self.period + self.pause)
        return bursts * self.burst * self.period + min(rest, self.burst * self.period)

    def attempts_within(self, time: int) -> int:
        """How many have ended. Attempts that take no time cannot be counted by the clock."""
        return self.attempting_within(max(time, 0)) // self.period if self.period else 0
