import json
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import epimedia as em


def test_the_summary(run):
    out = run("analyze sei-exponential").out
    for expected in ("R0 = 1.18812", "c*mu*K/(gamma*(c + d))", "proved to be all", "2,848 days"):
        assert expected in out
    assert max(map(len, out.splitlines())) <= 100


def test_set_wins_over_a_scenario_and_no_media_over_both(run):
    data = json.loads(run("analyze sei-exponential --set m=6e-6 --scenario no_media --json").out)
    effect = data["media_effect"]
    assert effect["with_media"]["endemic_state"]["I"] == pytest.approx(9579.9045)
    assert effect["no_media"]["endemic_state"]["I"] == pytest.approx(13194.444)


def test_warnings_stay_out_of_the_results(run):
    printed = run("analyze sis-two-patch --json")
    assert json.loads(printed.out)["r0"]["value"] == pytest.approx(1.26549718)
    assert printed.err.startswith("warning: flow 'recruitment1' is negative")


def test_simulate_prints_csv_at_full_precision(run):
    header, *rows = run("simulate sei-exponential --until 10 --step 2.5 --flows").out.splitlines()
    assert header == "t,S,E,I,growth,infection,onset,death,removal"
    runs = em.simulate("sei-exponential", [0, 2.5, 5, 7.5, 10], flows=True)
    assert [list(map(float, row.split(","))) for row in rows] == runs.to_pandas().values.tolist()


def test_simulate_writes_files(run):
    assert not run("simulate sis-saturating --out a.csv").out
    run("simulate sis-saturating --out a.json")
    assert Path("a.csv").read_text() == run("simulate sis-saturating").out
    assert json.loads(Path("a.json").read_text())["t"] == list(range(366))


def test_show_gives_a_file_to_start_from(run):
    run("show sirs-saturating --set lambda=1/2 --out mine.toml")
    assert json.loads(run("analyze mine.toml --json").out)["r0"]["value"] == pytest.approx(
        0.80645161
    )


def test_models(run):
    names = [entry["name"] for entry in json.loads(run("models --json").out)["models"]]
    assert len(names) == 8
    assert all(name in run("models").out for name in names)


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("SVG", b"<?xml")]
)
@pytest.mark.parametrize("command", ["analyze", "simulate"])
def test_figures(run, command, kind, start):
    run(f"{command} sis-saturating --out figure.{kind}")
    assert Path(f"figure.{kind}").read_bytes().startswith(start)


def test_hostile_text_stays_text(run):
    title = r"<script>$\\frac{$ --> \u001b[31m [bold]"
    text = em.show("sis-saturating").replace("SIS with a saturating media response", title)
    Path("m.toml").write_text(text.replace('"susceptible"', f'"{title}"'), encoding="utf-8")
    out = run("analyze m.toml --out figure.svg").out
    assert out.startswith("<script>$\\frac{$ --> \ufffd[31m [bold]")
    assert not [e for e in ElementTree.parse("figure.svg").iter() if "script" in e.tag]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze nothing.toml", "no built-in model or file"),
        ("analyze .", "cannot read"),
        ("analyze awareness --set nu", "NAME=VALUE"),
        ("analyze awareness --set mu=1", "Did you mean"),
        ("analyze sei-exponential --set K=100 --set S=1 --set K=0", "line 29: division by zero"),
        ("analyze awareness --scenario nomedia", "Did you mean 'no_media'"),
        ("analyze awareness --out figure.docx", "must be one of"),
        ("analyze awareness --out missing/figure.png", "no folder missing"),
        ("simulate awareness --until nan", "positive number"),
        ("simulate awareness --until 1e9 --step 1e-3", "past the limit"),
        ("simulate awareness --untill 5", "--until"),
    ],
)
def test_bad_input_exits_with_2(run, line, message):
    printed = run(line, status=2)
    assert message in printed.err
    assert not printed.out


def test_a_failed_computation_exits_with_1_and_keeps_the_old_file(run):
    Path("m.toml").write_text('[states]\nI = 1\n[equations]\nI = "I^2"')
    Path("old.csv").write_text("old")
    assert "blows up at t = 1: 'I'" in run("simulate m.toml --until 5 --out old.csv", status=1).err
    assert Path("old.csv").read_text() == "old"


def command(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


@pytest.mark.parametrize("arguments", [["--help"], ["analyze", "--help"], ["--version"]])
def test_help_imports_nothing_numerical(arguments):
    done = command("-X", "importtime", "-m", "epimedia", *arguments)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "typer" in imported
    assert not imported & {"numba", "sympy", "scipy", "numpy"}
