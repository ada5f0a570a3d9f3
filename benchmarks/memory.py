"""Peak memory of a batch above the baseline, over the size of its output. Linux and macOS."""

import resource
import sys

from problems import TIMES, problems

import epimedia as em


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


if __name__ == "__main__":
    problem = problems(int(sys.argv[1]) if len(sys.argv) > 1 else 2048)["awareness-full"]
    em.simulate(problem.model, TIMES)
    baseline = peak_bytes()
    runs = em.simulate(problem.model, TIMES, parameters=problem.varied, rtol=1e-7)
    output = sum(series.nbytes for series in runs.values())
    print(
        f"Output {output / 1e6:.0f} MB; peak {(peak_bytes() - baseline) / output:.2f} times that."
    )
