"""Of two files, which has the households, and which column links them to their members."""

from dataclasses import dataclass, replace
from pathlib import Path

from crossfoot.drafts.profiles import FileProfile, Profile, profile_file
from crossfoot.errors import DataError
from crossfoot.readers.opened import folded
from crossfoot.schemas.sections import File


@dataclass(frozen=True)
class Homes:
    path: Path
    profile: FileProfile
    key: str
    members_path: Path
    members: FileProfile

    @property
    def variables(self) -> list[Profile]:
        return [replace(profile, is_household=True) for profile in self.profile.columns if profile.column != self.key]


def pair_up(one: Path, other: Path, source: File) -> Homes:
    """The key is different in every household, and has as many values among the members."""
    files = [(path, profile_file(path, source)) for path in (one, other)]
    (path, homes), (members_path, members) = sorted(files, key=lambda file: file[1].records)
    counts = {folded(profile.column): profile.distinct for profile in members.columns}
    for profile in homes.columns:
        if (
            profile.distinct == homes.records < members.records
            and counts.get(folded(profile.column), 0) > homes.records / 2
        ):
            return Homes(
                path, homes, profile.column, members_path, profile_file(members_path, source, folded(profile.column))
            )
    raise DataError(
        f"No column tells apart the records of {path.name} and is repeated in {members_path.name}",
        remedy="Two files are taken for households and their members. If it takes several columns to link them, draft "
        "the spec from the members alone, and add [households] with those as its id.",
    )
