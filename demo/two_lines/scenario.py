"""The two lines, their articles, and what is done to them. Change it with `dataclasses.replace`."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import count, cycle, takewhile
from zoneinfo import ZoneInfo

from ...tasks.models.controller import Pid

TIMEZONE = "Europe/Warsaw"
START = datetime(2026, 5, 4, tzinfo=ZoneInfo(TIMEZONE))


def on_day(day: int, hour: float) -> datetime:
    """Return a time on the plant's clock. The history starts at midnight on day 0."""
    return START + timedelta(days=day, hours=hour)


def pull_of(gob_weight_g: float, cuts_per_min: float) -> float:
    """Return the pull in t/day."""
    return gob_weight_g * cuts_per_min * 1440 / 1e6


@dataclass(frozen=True)
class Article:
    """A container. It has a set point in °C for each section of its line."""

    name: str
    gob_weight_g: float
    cuts_per_min: float
    setpoints: tuple[float, ...]

    @property
    def pull(self) -> float:
        """The pull in t/day."""
        return pull_of(self.gob_weight_g, self.cuts_per_min)


@dataclass(frozen=True)
class HeatedSection:
    """A length of channel with one set point.

    Attributes:
        name: What its tags begin with.
        loss: The °C that the glass loses in it at 1200 °C and the nominal pull, with no gas or air.
        controller: The settings at the start, in % per °C and seconds.
        split_range: Whether the output is cooling air below 50 %, and gas above.
        sides: Whether the left and the right burners each have a loop of their own.
    """

    name: str
    loss: float
    controller: Pid
    split_range: bool = False
    sides: bool = False

    @property
    def zones(self) -> tuple[str, ...]:
        """Its loops, as the plant file names them."""
        return (f"{self.name}_L", f"{self.name}_R") if self.sides else (self.name,)

    @property
    def thermocouples(self) -> tuple[str, ...]:
        """The tags of the left, the centre and the right thermocouple."""
        return tuple(f"{self.name}_TE_{side}.PV" for side in "LCR")

    @property
    def actuators(self) -> tuple[str, ...]:
        """The tag of each loop's output."""
        return tuple(f"{self.name}_TIC{zone.removeprefix(self.name)}.OUT" for zone in self.zones)


@dataclass(frozen=True)
class Forehearth:
    """A line, which makes its `articles` in turn.

    Attributes:
        name: What its tags begin with.
        inlet: The mean temperature of the entering glass, in °C.
        sections: Its sections, in the order of the glass.
        articles: What it makes. The first is running at the start.
        first_change: The time of the first job change.
        job_days: The length of each later job.
        has_pull_tag: If false, the gob weight and the cuts are recorded in place of the pull.
    """

    name: str
    inlet: float
    sections: tuple[HeatedSection, ...]
    articles: tuple[Article, ...]
    first_change: datetime
    job_days: float
    has_pull_tag: bool = True

    def jobs(self, end: datetime) -> list[tuple[datetime, Article]]:
        """Return the start and the article of each job that begins before `end`."""
        changes = (self.first_change + timedelta(days=n * self.job_days) for n in count())
        starts = [START, *takewhile(lambda time: time < end, changes)]
        return list(zip(starts, cycle(self.articles)))

    @property
    def grid(self) -> list[list[str]]:
        """The tags of the nine-point grid: rows from the top, each from the left."""
        return [[f"{self.name}_EQ_{side}{depth}.PV" for side in "LCR"] for depth in "TMB"]

    @property
    def thermocouples(self) -> list[str]:
        """Every temperature's tag: the inlet's, each section's, the grid's and the spout's."""
        across = [tag for section in self.sections for tag in section.thermocouples]
        grid = [tag for row in self.grid for tag in row]
        return [f"{self.name}_ENTRY_TE.PV", *across, *grid, f"{self.name}_SPOUT_TE.PV"]


@dataclass(frozen=True)
class NewSettings:
    """A retune of a zone's loop."""

    time: datetime
    zone: str
    controller: Pid


@dataclass(frozen=True)
class NewThermocouple:
    """A replaced thermocouple, which reads `step` °C more than the old one."""

    time: datetime
    tag: str
    step: float


@dataclass(frozen=True)
class ManualPeriod:
    """A time for which a section's outputs are held where they were."""

    time: datetime
    section: str
    hours: float


@dataclass(frozen=True)
class PlantScenario:
    """The lines, and what is done to them. Each set point is trimmed about every `trim_hours`."""

    lines: tuple[Forehearth, ...]
    retunes: tuple[NewSettings, ...] = ()
    replacements: tuple[NewThermocouple, ...] = ()
    manual_periods: tuple[ManualPeriod, ...] = ()
    trim_hours: float | None = 6.0


FH1 = Forehearth(
    "FH1",
    inlet=1238.0,
    sections=(
        HeatedSection("FH1_REAR", 30.0, Pid(2.5, 300.0), split_range=True),
        HeatedSection("FH1_MID", 24.0, Pid(1.2, 600.0), split_range=True),
        HeatedSection("FH1_FRONT", 36.0, Pid(2.0, 300.0), sides=True),
        HeatedSection("FH1_COND", 30.0, Pid(1.0, 600.0)),
    ),
    articles=(
        Article("Bordeaux 750", 450.0, 120.0, (1210.0, 1188.0, 1175.0, 1168.0)),
        Article("Longneck 330", 200.0, 210.0, (1204.0, 1183.0, 1170.0, 1161.0)),
        Article("Sparkling 750", 800.0, 80.0, (1211.0, 1186.0, 1179.0, 1175.0)),
    ),
    first_change=on_day(1, 7),
    job_days=1,
)
FH2 = Forehearth(
    "FH2",
    inlet=1229.0,
    sections=(
        HeatedSection("FH2_REAR", 24.0, Pid(2.5, 300.0), split_range=True),
        HeatedSection("FH2_FRONT", 40.0, Pid(2.0, 240.0)),
        HeatedSection("FH2_COND", 32.0, Pid(2.0, 240.0)),
    ),
    articles=(
        Article("Jar 370", 180.0, 220.0, (1186.0, 1166.0, 1154.0)),
        Article("Jar 580", 240.0, 200.0, (1191.0, 1175.0, 1163.0)),
        Article("Jar 720", 300.0, 160.0, (1196.0, 1182.0, 1172.0)),
    ),
    first_change=on_day(1, 9),
    job_days=2,
    has_pull_tag=False,
)
SCENARIO = PlantScenario(
    lines=(FH1, FH2),
    retunes=(
        NewSettings(on_day(3, 14), "FH1_MID", Pid(2.5, 300.0)),
        NewSettings(on_day(3, 14.5), "FH1_COND", Pid(2.5, 300.0)),
    ),
    replacements=(NewThermocouple(on_day(4, 13.25), "FH2_FRONT_TE_C.PV", 3.0),),
    manual_periods=(
        ManualPeriod(on_day(2, 15), "FH1_REAR", 1.5),
        ManualPeriod(on_day(4, 13), "FH2_FRONT", 0.5),
    ),
)
