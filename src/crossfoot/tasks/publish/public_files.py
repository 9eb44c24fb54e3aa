"""The public's pages and exchange files, made from the public CSV files alone."""

from crossfoot.errors import listing
from crossfoot.release.checks.tables import read_tables
from crossfoot.release.csv_files import read_csv
from crossfoot.release.files import ReleaseFiles
from crossfoot.release.ledger import Ledger
from crossfoot.release.manifest import Manifest
from crossfoot.release.shown import overshot
from crossfoot.reports.exchange import write_exchange_files
from crossfoot.reports.notes import Edition, errors_explained, sources_of_error
from crossfoot.reports.public_page import write_public_page
from crossfoot.reports.workbook import write_workbook
from crossfoot.schemas.spec import Spec


def write_public_files(files: ReleaseFiles, spec: Spec, manifest: Manifest, ledger: Ledger) -> Edition:
    """The edition says which release this is, and which it revises."""
    name = f"Release {manifest.release}, {manifest.created[:10]}"
    if latest := ledger.latest:
        name += f". It revises release {latest.number}" + f" of {(latest.published_at or '')[:10]}" * bool(
            latest.published_at
        )
    since = [e.number for e in ledger.entries if e.state == "withdrawn" and e.number > (latest.number if latest else 0)]
    if since:
        name += f". It replaces the withdrawn release{'s' * (len(since) > 1)} {listing(since)}"
    is_estimated = files.controls.exists() and "se" in read_csv(files.controls)
    errors = sources_of_error(spec, is_estimated), errors_explained(spec, is_estimated)
    public = read_tables(spec, files, "public")
    edition = Edition(name, *errors, manifest.left_out or {}, manifest.created, overshot(spec, public))
    if spec.tables:
        for path in (files.workbook, files.page):
            path.unlink(missing_ok=True)
        write_workbook(files.workbook, spec, public, edition)
        write_public_page(files, spec, public, edition)
        write_exchange_files(files, spec, public, edition)
    return edition
