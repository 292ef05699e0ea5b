"""Fails unless two history.csv files record the same sound adaptive transient run.

usage: compare_histories.py FIRST SECOND
"""

import csv
import math
import sys

COLUMNS = ["step", "time", "level", "dofs_u", "dofs_p", "dofs_lambda", "estimator", "iterations", "seconds",
           "integral_u", "integral_p"]
# Round-off can break ties in the marking differently on two partitions, so the meshes need not be identical.
TOLERANCE = 1e-2


def require(holds: bool, complaint: str) -> None:
    if not holds:
        sys.exit(f"error: {complaint}")


def read_history(path: str) -> list[dict[str, float]]:
    with open(path, newline="") as file:
        reader = csv.DictReader(file)
        require(list(reader.fieldnames or [])[:len(COLUMNS)] == COLUMNS, f"{path} has the wrong header")
        rows = [{column: float(row[column]) for column in COLUMNS} for row in reader]
    require(len(rows) > 1, f"{path} has fewer than two steps")
    require(all(math.isfinite(value) for row in rows for value in row.values()), f"{path} holds inf or NaN")
    require(all(row["estimator"] > 0 for row in rows), f"{path} has a step with no estimate")
    require(len({row["dofs_u"] for row in rows}) > 1, f"the mesh of {path} never changes")
    return rows


def compare(first_path: str, second_path: str) -> None:
    first, second = read_history(first_path), read_history(second_path)
    require(first[-1]["time"] == second[-1]["time"], "the runs end at different times")
    for column in "integral_u", "integral_p":
        size = max(abs(row[column]) for row in first)
        ends = first[-1][column], second[-1][column]
        require(abs(ends[0] - ends[1]) < TOLERANCE * size, f"{column} ends at {ends[0]} and at {ends[1]}")
    print(f"{len(first)} steps to t = {first[-1]['time']:g}, {first[-1]['dofs_u']:.0f} bulk unknowns; the runs agree")


if __name__ == "__main__":
    compare(*sys.argv[1:])
