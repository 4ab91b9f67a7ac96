"""A plant of two lines, and its job schedule."""

from datetime import UTC, datetime

from forehearth.tasks.line.jobs import ScheduledJob

from support.report import plant_file

SIDES = ("FH1_FRONT_L", "FH1_FRONT_R")
LINES = f"""
[lines.FH1]
zones = {["FH1_REAR", *SIDES]}
spout = "FH1_SPOUT_T"
[lines.FH2]
zones = ["FH2_REAR"]
"""
CSV = """Line,Article,Start,Pull t/d,SP1,SP2
FH1,00123,2026-03-02 07:00,82.5,1205,1180
FH1,B-3302,2026-03-13 07:00,64,1203,1178.5
FH2,J 2120,2026-03-04 09:30,60,1185,
"""


def job(line, article, day, hour, minute, pull, *setpoints):
    start = datetime(2026, 3, day, hour - 1, minute, tzinfo=UTC).timestamp()
    zones = [(f"{line}_REAR",), SIDES]
    by_zone = {zone: x for stage, x in zip(zones, setpoints, strict=False) for zone in stage}
    return ScheduledJob(line, article, start, pull, by_zone)


JOBS = [
    job("FH1", "00123", 2, 7, 0, 82.5, 1205, 1180),
    job("FH2", "J 2120", 4, 9, 30, 60, 1185),
    job("FH1", "B-3302", 13, 7, 0, 64, 1203, 1178.5),
]


def two_lines(more=LINES, zones=("FH1_REAR", *SIDES, "FH2_REAR"), pulls=(), **settings):
    """Return the plant file. The lines in `pulls` name a throughput, as FH1_Q."""
    described = {}
    for name in zones:
        keys = [f'setpoint = "{name.removesuffix("_L").removesuffix("_R")}_TIC.SP"']
        keys += [f'throughput = "{name[:3]}_Q"'] * (name[:3] in pulls)
        described[name] = (f"{name}_T", [f"{name}_GAS"], *keys)
    return plant_file(described, timezone="Europe/Berlin", **settings) + f"\n{more}"
