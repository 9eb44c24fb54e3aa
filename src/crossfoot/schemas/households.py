"""Which variables are a household's, and the uses that would mix households with their members."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from crossfoot.errors import SpecError

if TYPE_CHECKING:
    from crossfoot.schemas.columns import Columns
    from crossfoot.schemas.spec import Spec


def design_columns(spec: "Spec") -> list[str]:
    """They may be in either file, and every member of a household must have the same."""
    design, classes = spec.design, spec.nonresponse.classes if spec.nonresponse else []
    return [*filter(None, [design.weight]), *design.strata, *design.clusters, *design.population_size, *classes]


def of_persons(spec: "Spec", columns: "Columns", names: Iterable[str]) -> list[str]:
    """Those of these variables that can differ within a household."""
    shared = {
        *design_columns(spec),
        *columns.made,
        *(n for n, one in spec.variables.items() if one.unit == "household"),
    }
    shared |= {
        name
        for name, one in columns.variables.items()
        if spec.households and (one.column or name) in spec.households.id
    }
    return [name for name in names if name not in shared and not columns.roots([name]) <= shared]


def refuse_stray_units(spec: "Spec") -> None:
    units = {f"variables.{name}": variable.unit for name, variable in spec.variables.items()}
    units |= {f'tables["{table.name}"]': table.unit for table in spec.tables}
    for place in (place for place, unit in units.items() if unit and not spec.households):
        raise SpecError(f"{place}: unit needs a [households] section.")


def refuse_mixed_units(spec: "Spec", columns: "Columns") -> None:
    if not spec.households:
        return
    for table in spec.tables:
        amounts = [name for statistic in table.parsed for name in statistic.variables]
        personal = of_persons(spec, columns, [*table.by, *amounts, *columns.used_by(table.where)])
        if table.unit == "household" and personal:
            raise SpecError(
                f'tables["{table.name}"] counts households, but {personal[0]} belongs to their members.',
                remedy='If it is in the households\' file, give it unit = "household". Otherwise take it out.',
            )
        for statistic in table.parsed if table.unit != "household" else ():
            if not (statistic.is_additive or set(statistic.variables) & set(personal)):
                continue  # a mean over persons
            for name in (name for name in statistic.variables if name not in personal and columns.roots([name])):
                raise SpecError(
                    f'tables["{table.name}"] would count each household\'s {name} once for every member.',
                    remedy=f'Put total({name}) in a table with unit = "household".',
                )
    for name in of_persons(spec, columns, columns.used_by(spec.respondents)):
        raise SpecError(
            f"nonresponse: {name} belongs to persons, but members share a weight, so only whole households "
            "can be left out.",
            remedy="Use a variable of the households. Impute the answers of a member who did not respond.",
        )
    uses = {"imputation": spec.imputed, "reinterview": spec.reinterview.variables if spec.reinterview else []}
    for section, names in uses.items():
        for name in (name for name in names if not of_persons(spec, columns, [name])):
            raise SpecError(
                f"{section}: {name} is a household's, and this works on persons, so the members would come to differ.",
                remedy="Run the households' file as a survey of its own for that. With [release] records = true, it "
                "gives a mended file to use here.",
            )
