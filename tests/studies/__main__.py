"""python -m tests.studies [NAME ...]: the score of each model that is not simply right."""

import sys
from collections import Counter

import joblib

from tests.studies.cases import CASES
from tests.studies.scoring import score_alone, score_by_subject

if __name__ == "__main__":
    names = sys.argv[1:] or list(CASES)
    for score in (score_alone, score_by_subject):
        jobs = (joblib.delayed(score)(name, CASES[name]) for name in names)
        scores, counts = joblib.Parallel(-1, return_as="generator")(jobs), Counter()
        for name, (verdict, why) in zip(names, scores, strict=True):
            counts[verdict] += 1
            if verdict != "right":
                print(f"{name}: {verdict}: {why}", flush=True)
        print(score.__name__, dict(counts))
