import pytest


@pytest.fixture
def write(tmp_path):
    def save(content, name="motion.dat"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save
