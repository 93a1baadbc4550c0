"""check_verdicts.py FILE.csv SET=COUNT ...: fail on a false claim, a crash, or too few right answers."""

import csv
import sys
from collections import Counter
from pathlib import Path

rows = list(csv.DictReader(Path(sys.argv[1]).read_text().splitlines()))
right = Counter(row["set"] for row in rows if row["verdict"] in ("solved", "detected"))
faults = [f"{row['name']}: {row['verdict']}" for row in rows if row["verdict"] in ("FALSE", "CRASH")]
for name, count in (word.split("=") for word in sys.argv[2:]):
    if right[name] < int(count):
        faults.append(f"{name}: {right[name]} right, fewer than {count}")
sys.exit("\n".join(faults) or None)
