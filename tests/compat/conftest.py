import pytest
from release_kit import RELEASE, history_has_release, installed_release


@pytest.fixture(scope="session")
def release():
    if not history_has_release():
        pytest.skip(f"git history lacks the released commit {RELEASE[:7]}: use a full clone")
    return installed_release()
