"""`crossfoot init`: a spec drafted from what a data file holds. It runs as it stands, and says what it guessed."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crossfoot import limits
from crossfoot.drafts.households import pair_up
from crossfoot.drafts.profiles import MOST_LISTED, Profile, profile_file
from crossfoot.drafts.weights import Weighting, design_hints, guess_weighting
from crossfoot.errors import counted, listing
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.methods.tables.columns import RESERVED_NAMES
from crossfoot.readers.opened import folded
from crossfoot.schemas.sections import File
from crossfoot.tasks.validate.fields import NO_NUMBER
from crossfoot.tasks.validate.levels import natural_order, roughly
from crossfoot.tasks.validate.odd_values import high_codes, low_codes

_ID = re.compile(r"(^|[\W_])(id|key|no|nr|serial|code)$|^id[\W_]|id$")
_NEARLY_ALL = 0.95
_LARGE_WEIGHT = 100_000


@dataclass
class Draft:
    lines: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    records: int = 0


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()


def draft_spec(path: Path, folder: Path, options: Mapping[str, Any], source: File, second: Path | None = None) -> Draft:
    """A spec for `folder`. `options` are the reading keys that the user gave, which `source` has checked.

    With a `second` file, one of the two has households, and the other their members.
    """
    homes = pair_up(path, second, source) if second else None
    path, found = (homes.members_path, homes.members) if homes else (path, profile_file(path, source))
    draft, profiles = Draft(guesses=list(found.remarks), records=found.records), found.columns
    name = re.sub(r"\W+", "-", path.name.partition(".")[0]).strip("-")[:60].strip("-") or "survey"
    full = [profile for profile in profiles if profile.filled == draft.records]
    unique = [p for p in full if p.distinct == draft.records and (p.whole or not p.numbers) and TOTAL not in p.levels]
    key = next((p for p in unique if _ID.search(folded(p.column))), None)
    key = key or next((p for p in unique if p is profiles[0] and draft.records > MOST_LISTED), None)
    ids = [key.column] if key else [homes.key, *found.member_numbers[:1]] if homes and found.member_numbers else []
    theirs = homes.variables if homes else []
    if homes:
        taken = {folded(column) for column in (*ids, homes.key, *(profile.column for profile in theirs))}
        profiles = [*theirs, *(profile for profile in profiles if folded(profile.column) not in taken)]
    weighting = guess_weighting(theirs if homes else [profile for profile in profiles if profile is not key])
    weight, unused = weighting.weight, {column.column for column in weighting.series}
    options = {**options, **({"catalog": _relative(Path(source.catalog), folder)} if source.catalog else {})}
    census = {"path": _relative(path, folder), **options}
    census |= found.keys
    draft.lines += [
        "# Drafted by `crossfoot init`. Check each guess, then: crossfoot run survey.toml",
        f"name = {_toml(name)}",
        "",
        "[census]",
    ]
    draft.lines += [f"{_key(option)} = {_toml(value)}" for option, value in census.items()]
    draft.lines.append(
        f"id = {_toml(ids[0] if len(ids) == 1 else ids)}"
        if ids
        else '# id = "..."   # none was recognised; reinterviews need one, and corrections are safer with one'
    )
    draft.guesses.append(
        f"{' with '.join(ids)} is the id." if ids else "There is no id, so records go by their number."
    )
    if not ids and (
        nearly := [
            p
            for p in full
            if _ID.search(folded(p.column)) and _NEARLY_ALL * draft.records <= p.distinct < draft.records
        ]
    ):
        repeats = counted(draft.records - nearly[0].distinct, "record")
        draft.guesses.append(
            f"But {nearly[0].column} looks like one, and is repeated in {repeats}. "
            f"Set id = {_toml(nearly[0].column)}, and a run will list the duplicates."
        )
    if homes:
        keys = {"path": _relative(homes.path, folder), **options, **homes.profile.keys, "id": homes.key}
        draft.lines += ["", "[households]", *(f"{_key(option)} = {_toml(value)}" for option, value in keys.items())]
        draft.guesses += [
            *homes.profile.remarks,
            f"{homes.path.name} has the households, which {homes.key} links to their members.",
        ]

    draft.lines += ["", "[variables]"]
    variables: dict[str, Profile] = {}
    unused |= {key.column} if key and len(profiles) > 1 else set()
    for profile in (profile for profile in profiles if profile.column not in unused):
        variable = _name_for(profile.column, variables)
        entry, remark, is_used = _variable(profile, variable, draft, is_weight=profile is weight)
        draft.lines.append(
            "# " * (not is_used) + f"{_key(variable)} = {_toml(entry)}" + f"   # {remark}" * bool(remark)
        )
        if is_used:
            variables[variable] = profile
    weight_name = next((variable for variable, profile in variables.items() if profile is weight), None)
    rivals = {name for name, profile in variables.items() if any(profile is rival for rival in weighting.rivals)}
    if weight and (blank := (homes.profile if homes else draft).records - weight.numbers - weight.misspelt):
        filled = _name_for(f"{weight_name}_or_0", variables)
        draft.lines.append(f"{_key(filled)} = {_toml({'type': 'number', 'expression': f'coalesce({weight_name}, 0)'})}")
        draft.guesses.append(
            f"A blank {weight_name} is taken for a weight of 0, which leaves out {counted(blank, 'record')}. "
            f"To have a run list blank ones instead, set weight = {_toml(weight_name)}."
        )
        rivals, weight_name = {*rivals, str(weight_name)}, filled
    hints = design_hints(profiles)
    rivals |= {name for name, profile in variables.items() if any(profile.column in names for names in hints.values())}
    variables = {name: profile for name, profile in variables.items() if name not in rivals}
    draft.lines += [
        "",
        *_design(weight_name, weighting, hints, draft),
        "",
        *_CALIBRATION,
        "",
        *_CHECKS,
        "",
        *_table("first", {name: one for name, one in variables.items() if not one.is_household}, weight_name),
    ]
    if homes:
        own = {name: profile for name, profile in variables.items() if profile.is_household}
        draft.lines += ["", *_table("households", own, weight_name), 'unit = "household"']
    return draft


def _name_for(column: str, taken: Mapping[str, Profile]) -> str:
    """A name that needs no quotes in an expression, and that tables do not reserve."""
    name = re.sub(r"\W+", "_", column).strip("_") or "column"
    name = f"v{name}" if name[0].isdigit() else name
    while name.casefold() in {*RESERVED_NAMES, *map(str.casefold, taken)}:
        name += "_"
    return name


def _variable(profile: Profile, name: str, draft: Draft, *, is_weight: bool) -> tuple[dict[str, Any], str, bool]:
    """The variable's keys, a remark, and whether it is to be read."""
    entry: dict[str, Any] = {"type": "category"} | ({"column": profile.column} if name != profile.column else {})
    entry |= {"label": profile.label} if profile.label and profile.label != profile.column else {}
    entry |= {"unit": "household"} if profile.is_household else {}
    if not profile.filled:
        return entry, "always empty", False
    if profile.is_boolean:
        return entry | {"type": "boolean"}, "", True
    if formats := profile.date_formats:
        entry |= {"type": "date"} | ({"format": formats[0]} if formats[0] else {})
        draft.guesses += [f"In {name}, the day is taken to come before the month."] * (len(formats) > 1)
        return entry, f"or {_toml(formats[1])}: the values fit both" if len(formats) > 1 else "", True
    if is_weight or profile.is_numeric:
        entry["type"] = "integer" if profile.whole else "number"
        entry |= {"symbol": profile.symbol} if profile.symbol else {}
        if is_weight and profile.whole and profile.mean > _LARGE_WEIGHT:
            draft.guesses.append(
                f"{name} is large and whole. If its last digits are decimals, give it implied_decimals."
            )
            return entry | {"type": "number", "implied_decimals": 0}, "as the file's documentation says", True
        codes = [] if is_weight else low_codes(profile.least)
        if is_weight and (profile.has_typing_errors or profile.least[0] < 0):
            draft.guesses.append(
                f"Some values of {name} are not numbers, or negative. The run will stop and list them."
            )
        if missing := [*(f"{value:.12g}" for value in codes), *(profile.failed_cells if is_weight else profile.words)]:
            entry["missing"] = missing
            draft.guesses.append(f"{name} has {counted(len(missing), 'code')} for a missing value.")
        if highs := high_codes(profile.greatest):
            draft.guesses.append(f"The greatest values of {name} may be codes for a missing value.")
            texts = [f"{value:.12g}" for value in highs]
            return entry, f"if they mean that it is not known, add missing = {_toml(texts)}", True
        return entry, "check that these mean missing" * bool(missing), True
    if profile.has_typing_errors:
        draft.guesses.append(
            f"{name} holds numbers, but for {counted(profile.filled - profile.numbers, 'value')}. "
            'If it is an amount, give it type = "number", and a run will list those.'
        )
    if profile.distinct > min(max(draft.records // 2, MOST_LISTED), limits.LEVELS):
        return entry, f"{profile.distinct:,} different values", False
    if profile.failed_cells:
        entry["missing"] = profile.failed_cells
        draft.guesses.append(f"{name} has a spreadsheet's errors, which are taken for missing values.")
    found = sorted(set(profile.levels) - set(profile.failed_cells), key=natural_order)
    if not found:
        return entry, "always empty", False
    levels = {code: profile.value_labels.get(code, code) for code in found}
    levels = {code: f"{label} (as answered)" if label in (TOTAL, MISSING) else label for code, label in levels.items()}
    if profile.distinct > MOST_LISTED or len({roughly(label) for label in levels.values()}) < len(levels):
        return entry, f"{profile.distinct:,} levels", True
    entry["levels"] = list(levels) if list(levels) == list(levels.values()) else levels
    suspects = [code for code in levels if code.lower() in (*NO_NUMBER, "-9", "-99")]
    return entry, f"if {suspects[0]} means missing, move it to missing = [...]" if suspects else "", True


def _design(weight: str | None, weighting: Weighting, hints: Mapping[str, list[str]], draft: Draft) -> list[str]:
    rest = [
        f"# {key} = {_toml(names[:1] or ['...'])}" + f"   # or {listing(names[1:])}" * (len(names) > 1)
        for key, names in {**hints, "population_size": []}.items()
    ]
    if not weight:
        draft.guesses.append("No weight was recognised, so the file is taken for a full count.")
        if weighting.series:
            draft.guesses.append(f"But {listing([c.column for c in weighting.series], 2)} look like replicate weights.")
        return ["# Without [design], the file is a full count. For a sample:", "# [design]", '# weight = "..."', *rest]
    lines = ["[design]", f"weight = {_toml(weight)}   # a guess: for a census, remove this section"]
    draft.guesses.append(f"{weight} is the sampling weight.")
    if weighting.rivals:
        rivals = listing([c.column + f" ({c.label})" * bool(c.label) for c in weighting.rivals], 8)
        draft.guesses.append(f"The weight could also be {rivals}. The file's documentation says which to use.")
        lines.append(f"# It could also be {listing([_toml(column.column) for column in weighting.rivals], 20)}.")
    if weighting.replicates:
        lines.append(f"replicates = {_toml(weighting.replicates)}   # the method is a guess")
        draft.guesses.append(
            f"The file has replicate weights, which vary as those of {weighting.replicates['method']} do. "
            "Check the method in its documentation: the standard errors depend on it."
        )
    else:
        lines += rest
        named = [name for names in hints.values() for name in names]
        draft.guesses.append(
            "Add the strata and clusters, or the standard errors will be wrong."
            + f" Look at {listing(named)}." * bool(named)
        )
    if weighting.is_relative:
        lines += ["", "[integer_weights]", 'method = "none"   # weights that average about 1 would round to 0 or 1']
        draft.guesses.append(
            "The weights average about 1, so they are not rounded, and counts are not the population's. "
            "scale_to in [design] would make them so."
        )
    return lines


_CHECKS = [
    "# What stops a run before it publishes. Raise a limit when such a change is meant.",
    "[checks]",
    "max_record_change = 0.02   # in the number of records or controls, since the last release",
    "# max_revision = 0.05      # in a table's grand total: set it once the weighting is settled",
    "",
    "# [disclosure]",
    "# min_contributors = 3     # without this section, no cell is hidden",
    "",
    "# [[imputation]]",
    '# variables = ["..."]      # fill their gaps from other records; without it, missing answers are left out',
    "",
    "# [release]",
    "# approval = true          # publish nothing until someone has signed it off",
]
_CALIBRATION = [
    "# `crossfoot controls survey.toml --by A --by B > controls.csv` writes a file to fill in.",
    "# [calibration]",
    '# controls = "controls.csv"',
]


def _table(title: str, variables: Mapping[str, Profile], weight: str | None) -> list[str]:
    numeric = [name for name, profile in variables.items() if profile.is_numeric and name != weight]
    others = [name for name in variables if name not in (*numeric, weight) and not variables[name].date_formats]
    by = sorted(
        others, key=lambda name: (not 2 <= variables[name].distinct <= 12, variables[name].distinct > MOST_LISTED)
    )[:2]
    by = [name for name in by if name == by[0] or 2 <= variables[name].distinct <= 12]
    addable = [
        name
        for name in numeric
        if not _ID.search(folded(name)) and max(-variables[name].least[0], variables[name].greatest[0]) < 1e15
    ]
    statistics = [
        "count",
        *(
            f"{kind}({name})"
            for name in sorted(addable, key=lambda name: variables[name].distinct <= 12)[:1]
            for kind in ("total", "mean")
        ),
    ]
    return ["[[tables]]", f"name = {_toml(title)}", f"by = {_toml(by)}", f"statistics = {_toml(statistics)}"]
