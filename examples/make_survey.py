"""Print the example table composer/data/survey.csv: the people of people.csv, as a survey."""

import csv
import random
import sys
from importlib.resources import files
from typing import TextIO

# Small regions are sampled more densely, and the young answer less often.
REGION_WEIGHTS = {"North": 400, "East": 150, "South": 400, "West": 100}
COPIED = ["id", "region", "sex", "age", "income"]


def write_survey(file: TextIO, seed: int = 7) -> None:
    draw, writer = random.Random(seed).random, csv.writer(file, lineterminator="\n")
    writer.writerow([*COPIED, "education", "weight"])
    people = (files("composer") / "data" / "people.csv").read_text("utf-8")
    for person in csv.DictReader(people.splitlines()):
        education = min(4, 1 + int(int(person["income"]) / 35_000 + 2 * draw()))
        weight = REGION_WEIGHTS[person["region"]] * (3 if int(person["age"]) < 35 else 2) // 2
        writer.writerow([*(person[name] for name in COPIED), education, weight])


if __name__ == "__main__":
    write_survey(sys.stdout)
