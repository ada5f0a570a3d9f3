"""The manual's examples run, and say what the program says."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import epimedia as em
from epimedia.cli import main

ROOT = Path(__file__).parent.parent
PAGES = "\n".join(
    p.read_text("utf-8") for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
)
FLU = ROOT / "examples" / "flu.toml"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES, re.DOTALL)


# tests/papers runs `reproduce`, once.
COMMANDS = re.findall(r"^epimedia (?!reproduce)(.*)", "".join(blocks("sh")), re.MULTILINE)


@pytest.mark.parametrize("line", COMMANDS)
def test_commands(line, tmp_path, monkeypatch):
    shutil.copytree(FLU.parent, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(shlex.split(line))


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: str(len(code)))
def test_python(code):
    names = {}
    exec(code, names)
    assert not names["runs"].failures


def test_the_quoted_output_and_file_are_current():
    assert set(blocks("text")[0].splitlines()) <= set(
        str(em.analyze("sei-exponential")).splitlines()
    )
    assert FLU.read_text("utf-8") in blocks("toml")
    assert FLU.with_name("towns.toml").read_text("utf-8") in blocks("toml")
    assert FLU.with_name("towns.csv").read_text("utf-8") in blocks("csv")


@pytest.mark.parametrize("response", re.findall(r'\| `caution = "(.*)"`', PAGES))
def test_each_media_response_lowers_the_peak_and_is_proved(response):
    result = em.analyze(em.load(FLU).with_values(caution=response))
    assert result.media_effect.change["peak"] < 0
    assert result.equilibria_proved_complete
