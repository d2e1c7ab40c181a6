import pytest
from kits.log_kit import pattern_of

from alc_proto.channels.trace import Trace
from alc_proto.logs.options import LogOptions
from alc_proto.logs.reader import read_log


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(content):
        """A dict of contents makes a folder."""
        if isinstance(content, dict):
            path = tmp_path_factory.mktemp("logs")
            files = {path / name: each for name, each in content.items()}
        else:
            path = tmp_path_factory.getbasetemp() / "log"
            files = {path: content}
        for file, each in files.items():
            file.parent.mkdir(exist_ok=True)
            file.write_bytes(each if isinstance(each, bytes) else each.encode())
        return path

    return save


@pytest.fixture(scope="module")
def pattern(saved):
    def read(content, **options):
        return pattern_of(Trace.of_log(read_log(saved(content), LogOptions(**options))))

    return read
