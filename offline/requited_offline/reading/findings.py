"""What reading did to the input, so that nothing changes in silence."""

from dataclasses import dataclass, field
from typing import SupportsInt


@dataclass
class Findings:
    """Counts by cleaning rule, and distinct warnings. Every reader adds to one, and the report shows it."""

    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    stray_cells: dict[str, str] = field(default_factory=dict)
    """By attribute, the first cell that does not fit its column, for the error of a rule that reads it."""
    place_from: tuple[str, str] | None = None
    """The `places.Sources` of `lat` and `lon`, unless those are columns."""

    def count(self, rule: str, times: SupportsInt, warning: str | None = None) -> None:
        self.counts[rule] = self.counts.get(rule, 0) + int(times)
        if times and warning:
            self.warn(f"{warning}: {int(times):,}")

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def note_stray(self, attribute: str, fault: str, always: bool = False) -> None:
        """Unless `always`, it becomes a warning only if the attribute is a quantity or a rule reads it."""
        self.stray_cells.setdefault(attribute, fault)
        if always:
            self.warn(fault)

    def summary(self) -> str:
        return ", ".join(
            f"{rule.replace('_', ' ')}: {times:,}" for rule, times in self.counts.items() if times
        )
