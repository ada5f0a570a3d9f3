"""The time to compile a new model, and that of whole commands against a bare import."""

import os
import subprocess
import sys
import tempfile
import time
import warnings

import epimedia as em

BASELINE = ["-c", "import numba, sympy, scipy.integrate"]


def seconds(arguments, rounds=5, **options):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def compile_seconds(model):
    """The first run of a model, less the second."""
    times = []
    for _ in range(2):
        start = time.perf_counter()
        em.simulate(model, [1])
        times.append(time.perf_counter() - start)
    return times[0] - times[1]


if __name__ == "__main__":
    warnings.simplefilter("ignore", em.EpimediaWarning)
    em.simulate(em.Model(states={"x": 1}, equations={"x": "-x"}), [1])
    baseline = seconds(BASELINE)
    asking = seconds(["-m", "epimedia", "--help"])
    print(f"The import takes {baseline:.2f} s, and --help {asking:.2f} s.\n")
    print("| Model | Compile, s | `analyze`, s | Times the import |\n|---|---|---|---|")
    for name, model in em.models().items():
        whole = seconds(["-m", "epimedia", "analyze", name])
        print(f"| {name} | {compile_seconds(model):.3f} | {whole:.2f} | {whole / baseline:.2f} |")
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"EPIMEDIA_CACHE_DIR": empty}
        first = seconds(["-m", "epimedia", "analyze", "sei-exponential"], 1, env=environment)
    print(f"\nThe first ever run takes {first:.0f} s.")
