"""The planning window and its slots."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Horizon:
    """Trips depart in `slots` slots. One slot means static assignment: a trip loads all its links in that slot."""

    start_minute: float = 420.0
    """Minutes after midnight."""
    slot_minutes: float = 5.0
    slots: int = 12

    @property
    def static(self) -> bool:
        return self.slots == 1

    @property
    def minutes(self) -> float:
        return self.slots * self.slot_minutes

    @property
    def slots_per_hour(self) -> float:
        """Turns vehicles in a slot into vehicles per hour."""
        return 60 / self.slot_minutes

    def clock(self, slot: float) -> str:
        """When a slot starts, as HH:MM."""
        minute = int(self.start_minute + slot * self.slot_minutes) % 1440
        return f"{minute // 60:02d}:{minute % 60:02d}"
