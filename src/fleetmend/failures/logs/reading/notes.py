"""What reading a log has to tell the user."""

from dataclasses import dataclass, field

from fleetmend.findings import Doubt


@dataclass
class Notes:
    roles: dict[str, str] = field(default_factory=dict)
    """Each part that a column or a convention played, and how, in words."""
    warnings: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    """The columns that played a part."""

    def use(self, column: str, part: str, words: str) -> None:
        self.used.add(column)
        self.roles[part] = words

    def doubt(self, text: str) -> None:
        self.warnings.append(Doubt(text))
