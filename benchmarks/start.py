"""A small run beside the import of Great Expectations: python -m benchmarks.start"""

import shutil
import sys
from pathlib import Path
from statistics import median

from benchmarks.harness import CROSSFOOT, WORK, measure, show

SCHOOLS = Path(__file__).parent.parent / "examples" / "schools"


def main():
    commands = {
        "import great_expectations": (sys.executable, "-c", "import great_expectations"),
        "The schools example": (CROSSFOOT, "run", SCHOOLS, "--no-prefect", "--out", WORK / "schools"),
        "--help": (CROSSFOOT, "--help"),
    }
    rounds = []
    for _ in range(5):
        shutil.rmtree(WORK / "schools", ignore_errors=True)
        rounds.append({name: measure(*command).seconds for name, command in commands.items()})
    show("The median of five", [{"": name, "Seconds": median(one[name] for one in rounds)} for name in commands])


if __name__ == "__main__":
    main()
