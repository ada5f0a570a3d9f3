import pytest

from epimedia.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as exit_:
            main(line.split())
        printed = capsys.readouterr()
        assert exit_.value.code == status, printed.err
        return printed

    return run
