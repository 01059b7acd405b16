"""`eabc ask` and `eabc tell`, with this script in the place of a lab and its spreadsheet."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

JOB = Path(__file__).with_name("job.toml")


def eabc(*words):
    subprocess.run([sys.executable, "-m", "eabc_opt", *map(str, words)], check=True)


def fill_in(sheet):
    """Add the measured columns, and save with semicolons and decimal commas."""
    lines = ["id;temperature;minutes;strength;warp"]
    for row in csv.DictReader(sheet.read_text().splitlines()):
        temperature, minutes = float(row["temperature"]), int(row["minutes"])
        strength = 60 - (temperature - 150) ** 2 / 200 - (minutes - 55) ** 2 / 150
        warp = (temperature - 80) * minutes / 6000
        lines.append(f"{row['id']};{temperature:.1f};{minutes};{strength:.4f};{warp:.5f}")
    sheet.write_text("\n".join(lines).replace(".", ","))


with tempfile.TemporaryDirectory() as folder:
    study, sheet = Path(folder, "resin.eabc"), Path(folder, "batch.csv")
    for _ in range(4):
        eabc("ask", JOB, "-n", 12, "--out", sheet, "--study", study)
        fill_in(sheet)
        eabc("tell", JOB, sheet, "--study", study)
    eabc("status", study)
