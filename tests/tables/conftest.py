import pytest
from helpers import quietly

import epimedia as em


@pytest.fixture
def read(tmp_path):
    """The series in a text, whose lines may be parted by ' / ' to fit in a table of cases."""

    def read(content, column="cases", **options):
        path = tmp_path / "data.csv"
        is_text = isinstance(content, str)
        path.write_bytes(content.replace(" / ", "\n").encode() if is_text else content)
        return quietly(em.data, path, column, **options)

    return read


@pytest.fixture
def pairs(read):
    def pairs(*arguments, **options):
        found = read(*arguments, **options).to_dict()
        return dict(zip(found["times"], found["values"], strict=True))

    return pairs
