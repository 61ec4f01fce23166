"""What was done and assumed in reading a table."""

from dataclasses import dataclass, field

from torchseis.errors import warn


@dataclass
class Notes:
    """Sentences that stay with the runs.

    Attributes:
        facts: What was done because it was asked for, or because the table clearly shows it.
        doubts: What was assumed, and would change the results if it were wrong.
        told: The facts that were given as warnings.
    """

    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    told: list[str] = field(default_factory=list)

    def tell(self, text: str) -> None:
        """A fact that the user did not ask for, and so is warned of."""
        self.facts.append(text)
        self.told.append(text)
        warn(text)

    def doubt(self, text: str) -> None:
        self.doubts.append(text)
        warn(text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
