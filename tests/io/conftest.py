import pytest

from gpytorch_alf.data.reading import read_table
from gpytorch_alf.errors import DataError


@pytest.fixture
def write(tmp_path):
    def write(content, name="runs.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, *args, **options: read_table(write(content), *args, **options)


@pytest.fixture
def refusal(read):
    """The message with which a file is refused, which must be one line."""

    def refusal(*args, **options):
        with pytest.raises(DataError) as caught:
            read(*args, **options)
        assert len(str(caught.value).splitlines()) == 1
        return str(caught.value)

    return refusal
