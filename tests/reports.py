"""Reads what a study has written into the folder `study`."""

import csv
import re
from pathlib import Path

FULL = ("output.progress=false", "hydra.run.dir=study")
SMALL = ("study.size=small", *FULL)


def rows(path):
    with Path("study", path).open() as file:
        return list(csv.DictReader(file))


def assert_complete(report):
    links = re.findall(r"\]\((.+)\)", report.read_text())
    assert links
    for link in links:
        assert (report.parent / link).stat().st_size > 0
        assert not link.endswith(".png") or (report.parent / link).with_suffix(".pdf").exists()
