"""Checks the last row of a trajectory on standard input against reference values: compare.py NAME=VALUE..."""

import csv
import sys

TOLERANCE = 1e-4


def main(*references: str) -> int:
    *_, last = csv.DictReader(sys.stdin)
    wrong = 0
    for name, _, text in (reference.rpartition("=") for reference in references):
        if not abs(float(last[name]) - float(text)) <= TOLERANCE * (abs(float(text)) + 1e-3):
            print(f"{name} ends at {last[name]}, not {text}")
            wrong += 1
    print(f"{len(references) - wrong} of {len(references)} values agree")
    return int(wrong > 0 or not references)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
