"""Opens a transient run of P1 elements in ParaView itself, and compares its integrals with the history's.

    pvpython scripts/check_paraview.py results/history.csv u=series.pvd p=series_surface.pvd
"""

import csv
import math
import sys

from paraview import servermanager, simple


def integrals(path, field):
    """By time."""
    reader = simple.OpenDataFile(path)
    integration, found = simple.IntegrateVariables(Input=reader), {}
    for t in reader.TimestepValues:
        integration.UpdatePipeline(t)
        found[t] = servermanager.Fetch(integration).GetPointData().GetArray(field).GetValue(0)
    return found


def main(history, *series):
    with open(history, newline="") as file:
        rows = list(csv.DictReader(file))
    failures = 0
    for field, path in (each.split("=", 1) for each in series):
        found = integrals(path, field)
        expected = {float(row["time"]): float(row[f"integral_{field}"]) for row in rows}
        shared = found.keys() & expected.keys()  # The initial state has a frame, but no row.
        wrong = [t for t in shared if not math.isclose(found[t], expected[t], rel_tol=1e-9)]
        is_good = max(expected) in shared and not wrong
        print(f"{'ok    ' if is_good else 'FAILED'} {path}: {len(shared)} frames, {len(wrong)} with another integral")
        failures += not is_good
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
