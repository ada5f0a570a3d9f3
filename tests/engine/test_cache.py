import pytest

from epimedia.engine import cache
from epimedia.engine.compiler.machine import assemble


@pytest.fixture
def builds(monkeypatch):
    """Stands a tiny library in for the kernel, and counts how often it is built."""
    built = []

    def build(driver):
        built.append(assemble("define i64 @answer() { ret i64 42 }", effort=0))
        return built[-1]

    monkeypatch.setattr(cache, "_build", build)
    return built


def test_a_damaged_cache_is_rebuilt(builds, tmp_path, monkeypatch):
    monkeypatch.setenv("EPIMEDIA_CACHE_DIR", str(tmp_path))
    cache._library.__wrapped__(False)
    cache._library.__wrapped__(False)
    assert len(builds) == 1
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert cache._library.__wrapped__(False).address("answer")
    assert len(builds) == 2


def test_it_works_with_nowhere_to_write(builds, tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("EPIMEDIA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert cache._library.__wrapped__(False).address("answer")
    assert "Set EPIMEDIA_CACHE_DIR" in caplog.text
