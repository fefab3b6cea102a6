"""python -m tests.studies [NAME ...]: the score of each model that is not simply right."""

import sys
from collections import Counter

import joblib

from tests.studies.cases import CASES
from tests.studies.scoring import score


def scores(names):
    jobs = (joblib.delayed(score)(name, CASES[name]) for name in names)
    return zip(names, joblib.Parallel(-1, return_as="generator")(jobs), strict=True)


if __name__ == "__main__":
    counts = Counter()
    for name, (verdict, why) in scores(sys.argv[1:] or list(CASES)):
        counts[verdict] += 1
        if verdict != "right":
            print(f"{name}: {verdict}: {why}", flush=True)
    print(dict(counts))
