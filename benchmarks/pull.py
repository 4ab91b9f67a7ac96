"""Time a pull from a SQL historian against fetching the same rows with the bare driver.

    PYTHONPATH=tests python benchmarks/pull.py [--days 10] [--tags 12] [--repeats 3]

The data is invented, at 1 s. It is in SQLite, and in PostgreSQL if that is installed; each has a
long and a wide table. Each measurement is a fresh process, timed from start to exit, and the
contenders take turns. A tenth of the range shows how memory grows. Needs a POSIX system.
"""

import argparse
import shutil
import tempfile
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median

import sqlalchemy as sql
from ingest import Cost, measure, plant_file

from support.historians.postgres import programs, running_postgres

START = datetime(2026, 1, 1)
# The rows are dropped as they come, which is quicker than keeping them.
BARE = """
import sys
url, table, start, end = sys.argv[1:]
query = f"select * from {table} where time >= '{start}' and time < '{end}'"
if url.startswith("sqlite"):
    import sqlite3
    cursor = sqlite3.connect(url.removeprefix("sqlite:///")).cursor()
else:
    import psycopg
    cursor = psycopg.connect(url).cursor("streamed")
cursor.execute(query)
count = 0
while rows := cursor.fetchmany(20_000):
    count += len(rows)
assert count
"""


def fill(url: str, days: int, tags: int) -> None:
    """Make the tables `long` and `wide`, with the same number of readings."""
    last = days * 86400 - 1
    if url.startswith("sqlite"):
        seconds = (
            f"with recursive s(n) as (select 0 union all select n + 1 from s where n < {last})"
        )
        time, noise = f"datetime('{START}', n || ' seconds')", "random() % 100"
    else:
        seconds = f"with s(n) as (select generate_series(0, {last}))"
        time, noise = f"timestamp '{START}' + n * interval '1 s'", "floor(random() * 100)"
    value = f"1200 + ({noise}) / 1000.0"
    names = ", ".join(f"('T{tag}')" for tag in range(tags))
    columns = ", ".join(f'{value} as "T{tag}"' for tag in range(tags))
    with sql.create_engine(url, poolclass=sql.NullPool).begin() as connection:
        for table, select in {
            "wide": f"select {time} as time, {columns} from s",
            "long": f", t(tag) as (values {names}) "
            f"select {time} as time, tag, {value} as value from s cross join t order by n",
        }.items():
            connection.execute(sql.text(f"create table {table} as {seconds} {select}"))
            connection.execute(sql.text(f"create index {table}_time on {table} (time)"))
        connection.execute(sql.text("analyze"))


def compare(folder: Path, url: str, table: str, options: argparse.Namespace) -> list[float]:
    """Return the two times, their ratio, and the peak memory for the range and for a tenth."""
    plant, workspace = folder / "plant.toml", folder / "workspace"
    query = f"select * from {table} where time >= :start and time < :end"
    section = f'[historian]\nurl = "{url}"\nquery = "{query}"\ntimezone = "UTC"\n'
    plant.write_text(plant_file(options.tags) + section)

    def pull(days: float) -> Cost:
        span = ("--from", f"{START}Z", "--to", f"{START + timedelta(days)}Z")
        cost = measure("-m", "forehearth.cli", "ingest", "--plant", plant, "-w", workspace, *span)
        shutil.rmtree(workspace)
        return cost

    runs = []
    for _ in range(options.repeats):
        bare = measure("-c", BARE, url, table, START, START + timedelta(options.days))
        whole, tenth = pull(options.days), pull(options.days / 10)
        times = (bare.wall_s, whole.wall_s, whole.wall_s / bare.wall_s)
        runs.append((*times, whole.peak_mb, tenth.peak_mb))
    return list(map(median, zip(*runs, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--tags", type=int, default=12, help="a multiple of three")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    heads = ("bare s", "pull s", "ratio", "peak MB", "a tenth")
    print(f"{'median':20}" + "".join(f"{head:>9}" for head in heads))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        urls = {"SQLite": f"sqlite:///{folder / 'history.db'}"}
        if programs():
            urls["PostgreSQL"] = stack.enter_context(running_postgres()).url()
        for name, url in urls.items():
            fill(url, options.days, options.tags)
            for table in ("long", "wide"):
                figures = "".join(f"{item:9.2f}" for item in compare(folder, url, table, options))
                print(f"{f'{name}, {table}':20}{figures}", flush=True)


if __name__ == "__main__":
    main()
