"""`crossfoot init`."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from crossfoot.cli.options import refusing
from crossfoot.cli.terminal.screen import say
from crossfoot.errors import DataError, SpecError, counted


def init(
    file: Annotated[
        Path, typer.Argument(help="A data file: text, Parquet, Excel, SAS, SPSS or Stata.", show_default=False)
    ],
    second: Annotated[
        Path | None, typer.Argument(metavar="[SECOND]", help="With it, the two are households and their members.")
    ] = None,
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to write survey.toml.")] = Path(),
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A reading key, such as sheet=Farms. May be repeated."),
    ] = None,
) -> None:
    """Draft a survey.toml that runs, from a data file."""
    with refusing():
        _start_project(file, second, folder, settings or [])


def _start_project(file: Path, second: Path | None, folder: Path, settings: Sequence[str]) -> None:
    from pydantic import ValidationError

    from crossfoot.drafts.spec import draft_spec
    from crossfoot.schemas.sections import File
    from crossfoot.schemas.spec import explain

    spec, options = folder / "survey.toml", dict(map(_option, settings))
    if spec.exists():
        raise SpecError(f"{spec} exists already", remedy="Move it away, or choose another folder with --dir.")
    try:
        source = File.model_validate({**options, "path": str(file)})
    except ValidationError as error:
        raise SpecError("--set needs correcting", [explain(fault, options) for fault in error.errors()]) from None
    for path in filter(None, [file, second, source.catalog]):
        if not Path(path).is_file():
            raise DataError(f'There is no file "{path}"')
    try:
        draft = draft_spec(file, folder, options, source, second)
    except DataError as error:
        hint = (
            "To give init a key, write --set KEY=VALUE. Fixed-width text needs --set 'positions={ id = [1, 8], ... }'."
        )
        raise DataError(error.problem, error.details, f"{error.remedy}\n{hint}".strip()) from None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        spec.write_text("\n".join(draft.lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise DataError(f"Cannot write {spec}: {error.strerror}") from None
    say(f"Wrote {spec} for {counted(draft.records, 'record')}. Check these guesses:")
    for guess in draft.guesses:
        say(f"  {guess}")
    say(f"Then: crossfoot run {spec}")


def _option(setting: str) -> tuple[str, Any]:
    key, _, value = (part.strip() for part in setting.partition("="))
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
