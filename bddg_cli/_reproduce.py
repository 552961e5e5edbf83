from dataclasses import dataclass
from pathlib import Path

from bddg_cli._printing import print_json, print_table
from bddg_training import reproduce


@dataclass(frozen=True)
class Reproduce:
    """Play the paper's examples, and draw its figures."""

    out: Path = Path("runs/paper")
    """The folder for the figures."""
    json: bool = False
    """Print JSON."""

    def run(self) -> None:
        result = reproduce(self.out)
        if self.json:
            print_json(result)
            return
        rows, figures = result["examples"], result["figures"]
        header = [key.replace("_", " ") for key in rows[0]]
        print_table(header, (list(row.values()) for row in rows))
        print("Figures:", ", ".join(figures))
