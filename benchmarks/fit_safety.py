"""Fits the solvers' safety factors to the figures that `coverage.py --save FILE` kept.

For each family, and each factor in use there, it prints the least factor that would have covered the
wanted share of the true errors. A simulation has no such factor, so its figure is a multiple of its bound.
A new factor changes the rung at which a contract stops, so set it, run the study again, and repeat until
the fitted factors lie under those in use. Then measure the coverage on another seed.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from coverage import median_ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--share", type=float, default=0.995, help="of the true errors to cover")
    arguments = parser.parse_args()
    groups = defaultdict(list)
    for record in map(json.loads, arguments.file.read_text().splitlines()):
        setting = "safety" if record["figure"] == "price" else "greek_safety"
        groups[record["solver"], record["family"], setting, record["safety"]].append(record)
    print(
        "| solver | family | setting | figures | in use | fitted | median ratio if fitted |\n"
        + "|---" * 7
        + "|"
    )
    for (solver, family, setting, in_use), records in groups.items():
        needed = [max(r["gap"] - r["accuracy"], 0) / r["bound"] for r in records if r["bound"]]
        scale, ratio = np.quantile(needed, arguments.share, method="higher"), median_ratio(records)
        fitted = f"{scale * in_use:.2f} | {f'{scale * ratio:.1f}' if ratio else 'exact'}"
        print(f"| {solver} | {family} | {setting} | {len(records)} | {in_use:g} | {fitted} |")


if __name__ == "__main__":
    main()
