"""Make the manual's pictures, by following the tutorial and running the demo: `make pictures`."""

import io
import re
import shlex
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from scipy.spatial import KDTree

from support.browser import NO_BROWSER, chromium, find_browser

PICTURES = Path(__file__).parent
ROOT = PICTURES.parents[1]
WIDTH = 1320


def photograph(report: Path, row: int = 0) -> Image.Image:
    """Return the overview and the first zone, down to a row of its dynamics."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": WIDTH, "height": 4000})
        page.goto(report.as_uri())
        last = page.locator("#zone-0 .dynamics").nth(row).bounding_box()
        assert last is not None
        shot = page.screenshot(
            clip={"x": 0, "y": 0, "width": WIDTH, "height": last["y"] + last["height"] + 8}
        )
    return Image.open(io.BytesIO(shot))


def first_line(report: Path) -> Image.Image:
    """Return the first line's page."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": WIDTH, "height": 3200})
        page.goto(report.as_uri())
        return Image.open(io.BytesIO(page.locator("#line-0").screenshot()))


def describe_a_plant(folder: Path) -> Path:
    """Follow the page on a plant with several lines, and return its report."""
    page = (ROOT / "docs/how-to/describe-a-plant.md").read_text(encoding="utf-8")
    export, draft, run, *_ = commands(page)
    controller, event, index = re.findall(r"(?s)```toml\n(.*?)```", page)
    folder.mkdir()
    execute([export, draft], folder)
    plant = (folder / "plant.toml").read_text(encoding="utf-8")
    valve = '"FH1_REAR_TIC.OUT", role = "actuator", sign = "+"'
    for old, new in (
        ('timezone = "UTC"', 'simulated = true\ntimezone = "Europe/Warsaw"'),
        (valve, f"{valve}, split_at = 50"),
        ("[zones.FH2_REAR]\n", f"[zones.FH2_REAR]\n{controller}"),
        ("\n[tags]\n", f"\n[tags]\n{index}"),
    ):
        assert old in plant
        plant = plant.replace(old, new)
    (folder / "plant.toml").write_text(plant + event, encoding="utf-8")
    execute([run], folder)
    return folder / "forehearth-workspace/report.html"


def commands(page: str) -> list[str]:
    """Return the commands that a page shows."""
    return re.findall(r"(?m)^(?:python|forehearth) .*[^\\\n]$", page)


def execute(lines: list[str], folder: Path) -> None:
    """Run some of the manual's commands in a folder."""
    for line in lines:
        program, *arguments = shlex.split(line.replace("../examples", str(ROOT / "examples")))
        subprocess.run(
            [Path(sys.executable).with_name(program), *arguments], cwd=folder, check=True
        )


def with_palette(image: Image.Image) -> Image.Image:
    """Reduce a picture to its commonest colours. Pillow's own palettes shift the pale ones."""
    pixels = np.asarray(image.convert("RGB")).reshape(-1, 3)
    colours, which, counts = np.unique(pixels, axis=0, return_inverse=True, return_counts=True)
    palette = colours[np.argsort(-counts)[:256]]
    nearest = KDTree(palette).query(colours)[1][which]
    reduced = Image.frombytes("P", image.size, nearest.astype(np.uint8).tobytes())
    reduced.putpalette(palette.tobytes())
    return reduced


def make(folder: Path) -> dict[str, Image.Image]:
    """Return the pictures by name. The commands are read from the pages that show them."""
    tutorial = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    # The commands after this page's picture are for the reader's own files.
    fit, _ = (ROOT / "docs/how-to/fit.md").read_text(encoding="utf-8").split("pictures/fit.png")
    plant = re.findall(r"(?s)```toml\n(.*?)```", tutorial)[0]
    (folder / "plant.toml").write_text(plant, encoding="utf-8")
    execute(commands(tutorial + fit), folder)
    return {
        "report": photograph(folder / "demo/report.html", -1),
        "tutorial-report": photograph(folder / "forehearth-workspace/report.html"),
        "tutorial-tune": Image.open(folder / "Z1.png"),
        "tutorial-retuned": Image.open(folder / "retuned.png"),
        "tutorial-plan": Image.open(folder / "plan.png"),
        "tutorial-changeover": Image.open(folder / "changeover.png"),
        "line": first_line(describe_a_plant(folder / "works")),
        "fit": Image.open(folder / "fit.png"),
    }


if __name__ == "__main__":
    if not find_browser():
        sys.exit(NO_BROWSER)
    with TemporaryDirectory() as scratch:
        for name, image in make(Path(scratch)).items():
            with_palette(image).save(PICTURES / f"{name}.png", optimize=True)
