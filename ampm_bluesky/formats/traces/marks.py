"""What our own CSV files say of their levels, in comment lines that a program can read."""

import re
from dataclasses import dataclass

from ampm_bluesky.notices import Code, Notice

# A spreadsheet that saves the file again may quote the line, or pad it with separators.
_MARK = re.compile(r"^[^\w\n]*ampm\.(\w+)=([\w-]+)", re.MULTILINE)
# Release 1.0.0 wrote only words. They are frozen here, whatever today's notes say.
_WORDS_OF_1_0_0 = {
    "simulated": re.compile(r"(The calibration is SIMULATED|\(SIMULATED\))"),
    "corrected_by": re.compile(r"Corrected with analyzer calibration (\w+)"),
}
SIMULATED = Notice(
    Code.SIMULATED, "The calibration is SIMULATED: these levels describe no real device."
)


@dataclass(frozen=True)
class Marks:
    """They are written into every copy, so that they outlive the first file."""

    simulated: bool = False  # the scale comes from a simulated calibration
    corrected_by: str = ""  # the id of the calibration that the levels already include

    def comments(self) -> list[str]:
        values = {"simulated": "true" if self.simulated else "", "corrected_by": self.corrected_by}
        return [f"ampm.{key}={value}" for key, value in values.items() if value]

    def notes(self) -> list[str]:
        """The same, for people."""
        notes: list[str] = [SIMULATED] if self.simulated else []
        if self.corrected_by:
            notes.append(f"The levels include calibration {self.corrected_by[:8]}.")
        return notes


def read_marks(text: str) -> Marks:
    values = {
        key: found[1] for key, words in _WORDS_OF_1_0_0.items() if (found := words.search(text))
    }
    values.update(_MARK.findall(text))
    return Marks(values.get("simulated", "false") != "false", values.get("corrected_by", ""))
