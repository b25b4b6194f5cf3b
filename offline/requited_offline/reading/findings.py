"""What reading did to the input, so that nothing changes in silence."""

from dataclasses import dataclass, field
from typing import SupportsInt


@dataclass
class Findings:
    """Counts by cleaning rule, and distinct warnings. Every reader adds to one, and the report shows it."""

    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def count(self, rule: str, times: SupportsInt, warning: str | None = None) -> None:
        self.counts[rule] = self.counts.get(rule, 0) + int(times)
        if times and warning:
            self.warn(f"{warning}: {int(times):,}")

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def summary(self) -> str:
        return ", ".join(
            f"{rule.replace('_', ' ')}: {times:,}" for rule, times in self.counts.items() if times
        )
