"""Years that were written with two digits, and may have been put in the wrong century."""

from datetime import UTC, datetime

from crossfoot.engine.view import View
from crossfoot.errors import counted
from crossfoot.tasks.validate import RECORDS


def check_centuries(view: View) -> list[str]:
    warnings, year = [], datetime.now(UTC).year
    for name in (name for name, variable in view.spec.variables.items() if "%y" in (variable.format or "")):
        if count := view.warehouse.rows("checks.later", table=RECORDS.key, column=name, year=year)[0][0]:
            warnings.append(
                f"{name} lies in a future year for {counted(count, 'record')}, as %y reads 00 to 68 as 2000 to 2068. "
                "For dates of birth, derive a date that takes 100 years off those."
            )
    return warnings
