"""A pull reads short pieces, and one that is all bad must not turn the quality codes around."""

from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from forehearth.storage import ingest
from forehearth.tasks import InputError

from support.historians.tables import LONG, Site, assert_as_from_csv, history

DAY = datetime(2025, 6, 10, tzinfo=UTC)
HOUR = timedelta(hours=1)


def site_with_outage(folder, label, good, bad, days_before=50):
    """Return a site at which all of `DAY` and an hour on each side is bad, and its rows."""
    rows = history(DAY - 24 * days_before * HOUR, days_before + 2).drop("quality")
    out = pl.col("time").is_between(DAY - HOUR, DAY + 25 * HOUR)
    site = Site(folder)
    site.fill(rows := rows.with_columns(quality=pl.when(out).then(bad).otherwise(good)))
    site.query = LONG.replace("quality", f"quality as {label}")
    return site, rows


@pytest.mark.parametrize(
    ("label", "good", "bad"),
    [("status", 192, 0), ("quality", 192, 0), ("quality", 192, 24), ("quality", 128, 0)],
)
def test_the_codes_at_other_times_settle_a_piece_that_is_all_bad(label, good, bad, tmp_path):
    site, rows = site_with_outage(tmp_path, label, good, bad, days_before=1)
    # Each is a pull of its own, as on a schedule.
    for first, last in ((-24, 0), (0, 6), (6, 24), (24, 48)):
        report = ingest(site.open(), start=DAY + first * HOUR, end=DAY + last * HOUR)
        assert "taken as good" not in " ".join(report.warnings)
    assert_as_from_csv(site.open(), rows)


@pytest.mark.parametrize(("label", "good", "bad"), [("status", 1, 0), ("quality", 0, 1)])
def test_codes_that_remain_unclear_are_refused_with_a_remedy(label, good, bad, tmp_path):
    site, rows = site_with_outage(tmp_path, label, good, bad)
    ingest(site.open(), start=DAY - 48 * HOUR, end=DAY - 24 * HOUR)
    with pytest.raises(InputError, match=r"codes 0, 1 mean good.*good_quality"):
        ingest(site.open(), start=DAY, end=DAY + 6 * HOUR)
    stated = f"[source]\ngood_quality = [{good}]\n"
    ingest(workspace := site.open(extra=stated), start=DAY - 48 * HOUR, end=DAY + 48 * HOUR)
    assert_as_from_csv(workspace, rows.filter(pl.col("time") >= DAY - 48 * HOUR), stated)


def test_a_status_that_is_always_0_is_said_to_be_open(tmp_path):
    site, _ = site_with_outage(tmp_path, "status", 0, 0, days_before=1)
    (warning,) = ingest(site.open()).warnings
    assert "192, it means bad" in warning and "good_quality" in warning
    assert not ingest(site.open(extra="[source]\ngood_quality = [0]\n")).warnings


def test_a_guess_that_differs_between_days_is_told_for_each(tmp_path):
    site = Site(tmp_path)
    # An hour a day, so that there is nothing to sample.
    days = [history(DAY + (11 + 24 * day) * HOUR, 1 / 24) for day in range(3)]
    site.fill(pl.concat(rows.with_columns(quality=int(n < 2)) for n, rows in enumerate(days)))
    first, second = (text for text in ingest(site.open()).warnings if "taken as good" in text)
    assert "codes are 1" in first and "on 1 more day" in first and "codes are 0" in second
