import json
import shutil

import duckdb

from crossfoot.release.files import sha256
from crossfoot.release.manifest import RELEASE_FORMAT
from tests.projects import crossfoot


def test_verify_checks_a_copy_on_its_own(farms):
    copy = shutil.copytree(farms.publish(), farms.folder / "copy", copy_function=shutil.copyfile)
    assert crossfoot("verify", copy).exit_code == 0
    (copy / "public/extra.txt").write_text("x")
    assert "extra.txt is not in the manifest" in crossfoot("verify", copy).output
    (copy / "public/extra.txt").unlink()

    table = copy / "internal/tables/land.csv"
    table.write_text(table.read_text().replace("Total,Total,Total,count,544", "Total,Total,Total,count,545"))
    assert "land.csv has changed" in crossfoot("verify", copy).output
    manifest = json.loads((copy / "manifest.json").read_text())
    manifest["outputs"]["internal/tables/land.csv"] = sha256(table)
    (copy / "manifest.json").write_text(json.dumps(manifest))
    result = crossfoot("verify", copy)
    assert (result.exit_code, "add up to their margins" in result.output) == (5, True)


def test_newer_formats_are_refused(farms):
    manifest = farms.publish() / "manifest.json"
    with duckdb.connect(farms.folder / "warehouse/warehouse.duckdb") as warehouse:
        warehouse.execute("UPDATE format SET version = 99")
    assert "has format 99" in farms.refusal(3)
    text = manifest.read_text().replace(f'"format": {RELEASE_FORMAT}', '"format": 99', 1)
    manifest.unlink()
    manifest.write_text(text)
    assert "has format 99" in crossfoot("verify", manifest.parent).output


def test_confidential_folders_are_their_owners_alone(published):
    release = published.releases[0]
    assert [
        path.stat().st_mode & 0o077
        for path in (release / "internal", release / "manifest.json", published.folder / "warehouse")
    ] == [0, 0, 0]
    assert (release / "public/tables/land.csv").stat().st_mode & 0o222 == 0
