"""The sections of survey.toml that say how faulty records are mended, and the check that they fit the rest."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from crossfoot.errors import SpecError
from crossfoot.methods.editing.blocks import Block, Method, Thousands, refuse_meant_blanks, refuse_unfit
from crossfoot.schemas.sections import Names, Positive, Section

if TYPE_CHECKING:
    from crossfoot.schemas.columns import Columns
    from crossfoot.schemas.spec import Spec


class ThousandsSettings(Section):
    variables: Annotated[Names, Field(min_length=1)]
    reference: str | None = None


class EditingSettings(Section):
    reliability: dict[str, Annotated[float, Field(gt=0)]] = {}
    max_changes: Annotated[int, Field(ge=0)] = 5
    thousands: list[ThousandsSettings] = []

    @property
    def groups(self) -> list[Thousands]:
        return [Thousands(**group.model_dump()) for group in self.thousands]


class ImputationSettings(Section):
    variables: Annotated[Names, Field(min_length=1)]
    method: Method = "nearest"
    classes: Names = []
    match: Names = []
    scale: str | None = None
    min_donors: Positive = 10

    @property
    def block(self) -> Block:
        return Block(**self.model_dump())


def refuse_unfit_editing(spec: "Spec", columns: "Columns") -> None:
    """The names are known to be variables."""
    imputed, design, asked = spec.imputed, spec.design, spec.reinterview
    fixed = [*filter(None, [design.weight]), *design.strata, *design.clusters, *design.population_size]
    fixed += [*design.same_weight, *(spec.disclosure.contributor if spec.disclosure else ())]
    fixed += [*spec.nonresponse.classes, *columns.used_by(spec.respondents)] if spec.nonresponse else []
    fixed += [*asked.strata, *asked.clusters, *filter(None, [asked.enumerator])] if asked else []
    roles = {
        "is derived, so impute the variables that it comes from": [
            n for n in imputed if columns.variables[n].is_derived
        ],
        "is a date": [name for name in imputed if columns.variables[name].type == "date"],
        "decides which records are in the census": columns.roots(columns.used_by(spec.census.where)),
        "decides the design, who responded or who a contributor is": columns.roots(fixed),
        "makes the post-strata of [coverage]": columns.roots(spec.coverage.post_strata if spec.coverage else ()),
        "has another variable within it, so derive it from that one": columns.roots(spec.within.values()),
    }
    for role, names in roles.items():
        for name in (name for name in imputed if name in names):
            raise SpecError(f"imputation: {name} cannot be imputed. It {role}.")
    for rule in spec.rules:
        if rule.severity == "impute" and not columns.roots(columns.used_by(rule.check)).intersection(imputed):
            raise SpecError(
                f'rules["{rule.name}"]: severity = "impute" could change none of its variables.',
                remedy="Name those that may be changed in an [[imputation]].",
            )
    for name in (name for name in spec.editing.reliability if name not in imputed):
        raise SpecError(f"editing: {name} has a reliability, but is in no [[imputation]], so it never changes.")
    if spec.editing != EditingSettings() and not imputed:
        raise SpecError("editing: there is no [[imputation]] to name the variables that may be changed.")
    refuse_unfit(
        [settings.block for settings in spec.imputation],
        spec.editing.groups,
        [n for n, one in columns.variables.items() if one.type not in ("integer", "number")],
    )
    hard = {rule.name: columns.expressions[rule.check].term for rule in spec.rules if rule.severity != "warning"}
    refuse_meant_blanks(hard, imputed)
