"""What a configuration's name stands for: a preset, a file, or settings that have been run."""

from pathlib import Path

from ...catalog.configuration import (
    Configuration,
    load_configuration,
    load_configurations,
    preset_names,
)
from ...catalog.documents import toml_value
from ...tasks.errors import InputError, suggest
from .store import Results


def named_configurations(given: str | Path, results: Results) -> list[Configuration]:
    """Return a preset, all variants of a file, or else the settings that last ran under a name."""
    if given not in preset_names() and not Path(given).is_file() and given in results.names():
        return [results.configuration(str(given))]
    return load_configurations(given)


def plant_configuration(named: str, plant_file: Path | None, results: Results) -> Configuration:
    """Return the one configuration that a plant file's `config` names.

    `plant_file` is None if that file is gone, as when the workspace was moved without it. A
    configuration file that went with it then stands for the settings that ran under its stem.
    """
    if named in preset_names():
        return load_configuration(named)
    path, stored = plant_file.parent / named if plant_file else Path(named), results.names()
    said = f"The plant file has config = {toml_value(named)}"
    if (plant_file or path.is_absolute()) and path.is_file():
        first, *others = load_configurations(path)
        if others:
            raise InputError(
                f"{said}, which sweeps over {len(others) + 1} variants. Run that file with "
                f"--config, and then name one of them, such as {toml_value(first.name)}."
            )
        return first
    if named in stored:
        return results.configuration(named)
    if path.suffix == ".toml" and plant_file is None and path.stem in stored:
        return results.configuration(path.stem)
    if path.suffix == ".toml":
        raise InputError(
            f"{said}, but there is no such file. Correct its path, which is relative to the plant "
            "file, and give the plant file to `run` with --plant."
        )
    raise InputError(
        f"{said}, which is no preset, no file, and has not been run in this workspace. Correct it, "
        f"or first run its file with --config. {suggest(named, sorted({*preset_names(), *stored}))}"
    )
