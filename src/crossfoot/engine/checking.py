"""Refusing a spec that some stage could not carry out, before any work is done."""

import json
from collections.abc import Iterable
from contextlib import suppress

from crossfoot.engine.fingerprints import versions
from crossfoot.engine.stage import Stage
from crossfoot.errors import CrossfootError
from crossfoot.release.folders import Folders
from crossfoot.release.manifest import read_manifest
from crossfoot.schemas.spec import Spec


def check_spec(stages: Iterable[Stage], spec: Spec, folders: Folders) -> None:
    is_proven = _made_the_last_release(spec, folders)
    for stage in stages:
        stage.check_spec(spec)
        if not is_proven:
            stage.try_spec(spec)


def _made_the_last_release(spec: Spec, folders: Folders) -> bool:
    with suppress(CrossfootError, OSError):
        for number in folders.numbers()[-1:]:
            manifest = read_manifest(folders.release(number))
            is_same = json.dumps(manifest.spec) == json.dumps(spec.settings(), default=str)
            return is_same and manifest.versions == versions()
    return False
