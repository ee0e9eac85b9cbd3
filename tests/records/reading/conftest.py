import numpy as np
import pytest

from symfpt.records.reading import read_record


@pytest.fixture
def read(tmp_path):
    """Read text, bytes or an array from a file whose name tells nothing."""

    def read(content, **options):
        path = tmp_path / "record"
        if isinstance(content, np.ndarray):
            with path.open("wb") as file:
                np.save(file, content)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_record(path, **options)

    return read
