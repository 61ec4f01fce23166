"""How far an emulator can be trusted: findings by stated rules, of which the worst decides."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum


class Grade(IntEnum):
    GOOD = 0
    NOTE = 1
    CARE = 2
    POOR = 3

    @classmethod
    def of(cls, care: object, poor: object = False) -> "Grade":
        return cls.POOR if poor else cls.CARE if care else cls.GOOD


@dataclass(frozen=True)
class Finding:
    """One check: what it found, and the rule that graded it."""

    topic: str
    grade: Grade
    text: str
    rule: str


@dataclass(frozen=True)
class Verdict:
    """The findings, worst first. An emulator that was not validated is never trusted."""

    findings: list[Finding]
    validated: bool

    @classmethod
    def of(cls, findings: Iterable[Finding], validated: bool) -> "Verdict":
        return cls(sorted(findings, key=lambda finding: -finding.grade), validated)

    @property
    def grade(self) -> Grade:
        worst = self.findings[0].grade if self.validated else Grade.POOR
        return Grade.GOOD if worst == Grade.NOTE else worst

    @property
    def title(self) -> str:
        if not self.validated:
            return "Not validated: its accuracy is unknown"
        titles = {Grade.CARE: "Use it with care", Grade.POOR: "Do not rely on it as it stands"}
        return titles.get(self.grade, "Trust it within the range of its runs")

    @property
    def reason(self) -> str:
        """Which checks decided, in a sentence or two."""
        poor, care, good = (
            [finding.topic[0].lower() + finding.topic[1:] for finding in self.findings if finding.grade == grade]
            for grade in (Grade.POOR, Grade.CARE, Grade.GOOD)
        )
        total = len(poor) + len(care) + len(good)
        parts = [f"It passes {'all' if len(good) == total else f'{len(good)} of'} {total} checks."]
        parts += [f"It fails on: {'; '.join(poor)}."] * bool(poor)
        parts += [f"Take care over: {'; '.join(care)}."] * bool(care)
        return " ".join(parts)

    def __str__(self) -> str:
        faults = [f"  {f.topic}: {f.text}" for f in self.findings if f.grade >= Grade.CARE]
        return "\n".join([f"{self.title}. {self.reason}", *faults])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some(names: list[str], most: int = 4) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
