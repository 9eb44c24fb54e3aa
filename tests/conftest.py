import pytest

from tests.projects import Project


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def farms(project):
    """A small calibrated census with two tables, written but not yet run."""
    return project.with_farms()
