import pytest
from kits.release_kit import RELEASES, history_has_release, installed_release


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def release(request):
    """Each release in turn."""
    if not history_has_release(request.param):
        pytest.skip(f"git history lacks the released commit {request.param[:7]}: use a full clone")
    return installed_release(request.param)
