"""The folders that tests read."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
#: Files that earlier releases wrote. Never write them again.
FROZEN = ROOT / "tests" / "data"
