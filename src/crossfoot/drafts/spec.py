"""`crossfoot init`: a spec drafted from what a data file holds. It runs as it stands, and says what it guessed."""

import json
import os
import re
import tempfile
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crossfoot import limits
from crossfoot.engine.refusals import refusals_only
from crossfoot.errors import DataError, counted
from crossfoot.methods.cells.vocabulary import MISSING, TOTAL
from crossfoot.methods.tables.columns import RESERVED_NAMES
from crossfoot.readers import open_file
from crossfoot.readers.opened import folded
from crossfoot.release.folders import Folders
from crossfoot.schemas.sections import File
from crossfoot.sql.warehouse import Warehouse
from crossfoot.tasks.ingest.raw_rows import decimal_mark, load_rows
from crossfoot.tasks.validate.fields import NO_NUMBER
from crossfoot.tasks.validate.levels import natural_order

_MOST_LISTED = 30
_ID = re.compile(r"(^|[\W_])(id|key|no|nr|serial|code)$|^id[\W_]|id$")
_CODE = re.compile(r"(^|[\W_])(id|code|type|region|sex|gender|zone|area|class|state|county|year)$|strat|psu|clust")
_WEIGHT = re.compile(r"(^|[\W_])(w|pw|peso|poids|gewicht)$|(weight|wt|wgt|wght)$|^(wt|wgt)")
_NINES = re.compile(r"9{1,8}[789]")


@dataclass(frozen=True)
class Profile:
    """One column. `least` and `greatest` are its few most extreme numbers, and `words` its other texts."""

    column: str
    label: str | None
    value_labels: Mapping[str, str]
    filled: int
    distinct: int
    numbers: int
    whole: bool
    padded: bool
    least: list[float]
    greatest: list[float]
    words: list[str]
    levels: list[str]

    @property
    def is_numeric(self) -> bool:
        """Numbers, but for a word or two such as "refused"; and not codes."""
        mostly = not self.words or (
            len(self.words) <= 3 < self.distinct - 2 * len(self.words) and not re.search(r"\d", "".join(self.words))
        )
        labelled = (
            bool(self.value_labels) and sum(level in self.value_labels for level in self.levels) > self.distinct / 2
        )
        coded = self.whole and self.distinct <= 100 and bool(_CODE.search(folded(self.column)))
        few = (
            self.whole
            and self.filled > 100
            and self.distinct <= 5
            and self.least[0] == 1
            and self.greatest[0] == self.distinct
        )
        return bool(self.numbers) and mostly and not (self.padded or labelled or coded or few)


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


def draft_spec(path: Path, folder: Path, options: Mapping[str, Any], source: File) -> Draft:
    """A spec for `folder`. `options` are the reading keys that the user gave, which `source` has checked."""
    draft = Draft()
    profiles, detected = _profiles(path, source, draft)
    name = re.sub(r"\W+", "-", path.name.partition(".")[0]).strip("-")[:60].strip("-") or "survey"
    full = [profile for profile in profiles if profile.filled == draft.records]
    unique = [p for p in full if p.distinct == draft.records and (p.whole or not p.numbers) and TOTAL not in p.levels]
    key = next((p for p in unique if _ID.search(folded(p.column))), None)
    key = key or next((p for p in unique if p is profiles[0] and draft.records > _MOST_LISTED), None)
    positive = [p for p in full if p.numbers == draft.records and p.least[0] > 0 and p is not key]
    weight = next((p for p in positive if _WEIGHT.search(folded(p.column))), None)

    census = {"path": Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix(), **options}
    census |= (
        {"catalog": Path(os.path.relpath(Path(source.catalog).resolve(), folder.resolve())).as_posix()}
        if source.catalog
        else {}
    )
    census |= {"sheet": detected["sheet"]} if "sheet" in detected else {}
    draft.lines += [
        "# Drafted by `crossfoot init`. Check each guess, then: crossfoot run survey.toml",
        f"name = {_toml(name)}",
        "",
        "[census]",
    ]
    draft.lines += [f"{_key(option)} = {_toml(value)}" for option, value in census.items()]
    draft.lines.append(
        f"id = {_toml(key.column)}"
        if key
        else '# id = "..."   # none was recognised; reinterviews need one, and corrections are safer with one'
    )
    draft.guesses.append(f"{key.column} is the id." if key else "There is no id, so records go by their number.")

    draft.lines += ["", "[variables]"]
    variables: dict[str, Profile] = {}
    for profile in (profile for profile in profiles if profile is not key or len(profiles) == 1):
        variable = _name_for(profile.column, variables)
        entry, remark, is_used = _variable(profile, variable, draft, is_weight=profile is weight)
        draft.lines.append(
            "# " * (not is_used) + f"{_key(variable)} = {_toml(entry)}" + f"   # {remark}" * bool(remark)
        )
        if is_used:
            variables[variable] = profile
    weight_name = next((variable for variable, profile in variables.items() if profile is weight), None)
    draft.lines += [
        "",
        *_design(weight_name, draft),
        "",
        *_CALIBRATION,
        "",
        *_first_table(variables, weight_name, draft),
    ]
    return draft


def _profiles(path: Path, source: File, draft: Draft) -> tuple[list[Profile], dict[str, Any]]:
    with (
        tempfile.TemporaryDirectory() as name,
        refusals_only(Folders(Path(name))),
        closing(Warehouse.open(Path(name) / "draft.duckdb")) as warehouse,
    ):
        opened = open_file(path, path.name, source, expected=(), scratch=Path(name), folder=Path.cwd())
        if not re.search(r"[^\W\d]", "".join(opened.header)) or (len(opened.header) == 1 and "  " in opened.header[0]):
            raise DataError(
                f"{path.name} has no header of column names, so it may be fixed-width text",
                remedy="Otherwise, add a header.",
            )
        uses = Counter(map(folded, opened.names))
        places = {
            folded(column): place
            for place, column in enumerate(opened.names)
            if column.strip() and uses[folded(column)] == 1
        }
        if len(places) < sum(map(bool, opened.names)):
            draft.guesses.append("Columns that share a name were left out.")
        warehouse.run("ingest.create", table="raw")
        if not places or not (count := load_rows(warehouse, "raw", path.name, opened, places)):
            raise DataError(f"{path.name} has no records under a header")
        mark, profiles, draft.records = decimal_mark(warehouse, "raw", path.name, opened, list(places)), [], count
        for column, place in places.items():
            found = warehouse.rows(
                "profile.column", table="raw", name=column, mark=mark, no_number=NO_NUMBER, most=_MOST_LISTED + 1
            )
            profiles.append(
                Profile(opened.names[place], opened.labels.get(place), opened.value_labels.get(place, {}), *found[0])
            )
    draft.guesses += opened.warnings
    return profiles, opened.detected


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
    if not profile.filled:
        return entry, "always empty", False
    if is_weight or profile.is_numeric:
        entry["type"] = "integer" if profile.whole else "number"
        codes = [value for value in profile.least if value < 0]
        if len(codes) == len(profile.least) or not all(
            _NINES.fullmatch(f"{-value:g}") or value == -9 for value in codes
        ):
            codes = []
        if missing := [*(f"{value:g}" for value in codes), *profile.words]:
            entry["missing"] = missing
            draft.guesses.append(f"{name} has {counted(len(missing), 'code')} for a missing value.")
        high, below = [*profile.greatest, 0.0][:2]
        if not missing and _NINES.fullmatch(f"{high:.0f}") and high.is_integer() and high > 1.5 * below > 0:
            draft.guesses.append(f"The greatest value of {name} may be a code for a missing value.")
            return entry, f'if {high:.0f} means "not known", add missing = ["{high:.0f}"]', True
        return entry, "check that these mean missing" * bool(missing), True
    if profile.distinct > min(max(draft.records // 2, _MOST_LISTED), limits.LEVELS):
        return entry, f"{profile.distinct:,} different values", False
    levels = {code: profile.value_labels.get(code, code) for code in sorted(profile.levels, key=natural_order)}
    levels = {code: f"{label} (as answered)" if label in (TOTAL, MISSING) else label for code, label in levels.items()}
    if profile.distinct > _MOST_LISTED or len({folded(label) for label in levels.values()}) < len(levels):
        return entry, f"{profile.distinct:,} levels", True
    entry["levels"] = list(levels) if list(levels) == list(levels.values()) else levels
    suspects = [code for code in levels if code.lower() in (*NO_NUMBER, "-9", "-99")]
    return entry, f"if {suspects[0]} means missing, move it to missing = [...]" if suspects else "", True


def _design(weight: str | None, draft: Draft) -> list[str]:
    rest = ['# strata = "..."', '# clusters = ["..."]', '# population_size = ["..."]']
    if weight:
        draft.guesses.append(
            f"{weight} is the sampling weight. Add the strata and clusters, or the standard errors will be wrong."
        )
        return ["[design]", f"weight = {_toml(weight)}   # a guess: for a census, remove this section", *rest]
    draft.guesses.append("No weight was recognised, so the file is taken for a full count.")
    return ["# Without [design], the file is a full count. For a sample:", "# [design]", '# weight = "..."', *rest]


_CALIBRATION = [
    "# `crossfoot controls survey.toml --by A --by B > controls.csv` writes a file to fill in.",
    "# [calibration]",
    '# controls = "controls.csv"',
]


def _first_table(variables: Mapping[str, Profile], weight: str | None, draft: Draft) -> list[str]:
    numeric = [name for name, profile in variables.items() if profile.is_numeric and name != weight]
    others = [name for name in variables if name not in numeric and name != weight]
    by = sorted(
        others, key=lambda name: (not 2 <= variables[name].distinct <= 12, variables[name].distinct > _MOST_LISTED)
    )[:2]
    by = [name for name in by if name == by[0] or 2 <= variables[name].distinct <= 12]
    lines = []
    if not by:
        by, lines = (
            ["all_records"],
            [
                "[variables.all_records]   # no column looks like a category",
                'type = "category"',
                "expression = \"'All'\"",
                "",
            ],
        )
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
    return [*lines, "[[tables]]", 'name = "first"', f"by = {_toml(by)}", f"statistics = {_toml(statistics)}"]
