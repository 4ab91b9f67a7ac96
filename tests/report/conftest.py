import pytest

from forehearth.report import write_report

from support.report import two_line_workspace, untidy_workspace


@pytest.fixture(scope="session")
def untidy(tmp_path_factory):
    return untidy_workspace(tmp_path_factory.mktemp("untidy"))


@pytest.fixture(scope="session")
def untidy_report(untidy, tmp_path_factory):
    return write_report(untidy, tmp_path_factory.mktemp("page") / "untidy.html")


@pytest.fixture(scope="session")
def two_lines(tmp_path_factory):
    return two_line_workspace(tmp_path_factory.mktemp("two_lines"))


@pytest.fixture(scope="session")
def two_lines_report(two_lines):
    return write_report(two_lines)
