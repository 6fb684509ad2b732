import pytest

from tests.config.graphs import topology


@pytest.fixture
def imported(tmp_path):
    def read(name, content, prefix=""):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return topology(f"{prefix}{tmp_path / name}")

    return read
