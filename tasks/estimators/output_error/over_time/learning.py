"""One round of learning from the remembered blocks: upsets, a change of job, and the structure."""

from dataclasses import dataclass, replace

import numpy as np

from ....data.blocks import Blocks
from ....data.record import Flags, Indices
from ..checks.change import SIGNIFICANT, find_change
from ..checks.upsets import rough_rows, unexplained, unprovoked
from ..checks.verdict import POOREST_VALIDATION, validation_ratio
from ..problem import Candidate, Evaluation, Frame, Problem, pose
from ..refinement import Prior, refine
from ..shapes import Shape
from ..structure import WEAK_EFFECT, Fit, revise, search
from .memory import TILE, weigh

# A change that no model explains is believed once this many blocks have come after it.
LASTING = 24 * TILE
# A fit to fewer blocks than this may still lie in the wrong valley.
SEASONED = 100 * TILE
# The blocks kept before a move, from which the state at its start is found.
CALM_BEFORE = 4 * TILE
# The first blocks of a new job, which may hold the change itself.
CHANGEOVER = CALM_BEFORE + 12 * TILE


@dataclass(frozen=True, eq=False)
class Standpoint:
    """What a round of learning starts from.

    `latest` is the last fit, which leans on `prior`. `known` holds the paths that a new job may
    lean on. `changeover` says that the blocks begin with a change of job that later moves have yet
    to confirm. `sound` says that the last fit was good enough for a misfit to mean a change, and
    `revision_due` that much has been learnt since the structure was last chosen.
    """

    latest: Candidate
    prior: Prior
    known: Prior
    changeover: bool
    sound: bool
    revision_due: bool
    shape: Shape | None


@dataclass(frozen=True, eq=False)
class Lesson:
    """A fit, the `prior` that it still leans on, and the numbers of the blocks to forget."""

    problem: Problem
    fit: Fit
    prior: Prior
    forgotten: Indices
    changeover: bool
    new_job: bool = False


def learn(blocks: Blocks, frame: Frame, start: Standpoint) -> Lesson:
    """Fit the blocks, leaving out upsets and whatever came before a change of the dynamics."""
    problem, prior, changeover = pose(blocks, frame), start.prior, start.changeover
    warm, posed = refine(problem, start.latest, 8, prior), problem.blocks.index
    if changeover and (first := _after_changeover(problem)) is not None:
        changeover = False
        if not _is_clean(problem, warm):
            problem = pose(problem.blocks.select(slice(first, None)), frame)
            warm = refine(problem, _leaning(warm.candidate, prior), 12, prior)
    problem, warm = _without(unprovoked(problem, warm), problem, warm, prior)
    forgotten = np.setdiff1d(posed, problem.blocks.index, assume_unique=True)
    afresh = start.revision_due and not start.sound
    if afresh:
        warm = _afresh(problem, warm, start.shape).evaluation
    elif not changeover and (escaped := _escape(problem, warm, start.shape)):
        warm, prior = escaped, (None,) * len(prior)
    if not changeover and (found := _new_job(problem, warm, start)):
        problem, warm = found
        forgotten = np.union1d(forgotten, blocks.index[blocks.index < problem.blocks.index[0]])
        return Lesson(problem, Fit.of(problem, warm), start.known, forgotten, True, new_job=True)
    problem, warm = _without(unexplained(problem, warm), problem, warm, prior)
    fit = Fit.of(problem, warm)
    if not changeover:
        prior = _still_needed(prior, fit)
        if (start.revision_due and not afresh) or prior != start.prior:
            fit = revise(problem, warm, start.shape, prior)
    return Lesson(problem, fit, prior, forgotten, changeover)


def _without(
    rows: Flags, problem: Problem, fit: Evaluation, prior: Prior
) -> tuple[Problem, Evaluation]:
    if not rows.any():
        return problem, fit
    problem = pose(problem.blocks.select(~rows), problem.frame)
    return problem, refine(problem, fit.candidate, 8, prior)


def _afresh(problem: Problem, warm: Evaluation, shape: Shape | None) -> Fit:
    """Search from scratch, and keep the present fit only if it is clearly the better one."""
    fit, found = Fit.of(problem, warm), search(problem, shape)
    return revise(problem, warm, shape) if fit.advantage_over(found) > 5 else found


def _escape(problem: Problem, warm: Evaluation, shape: Shape | None) -> Evaluation | None:
    """Where a fit to few moves fails on the newest, look for one that suits them all."""
    if len(problem.blocks) >= SEASONED or not rough_rows(problem, warm)[-CALM_BEFORE:].any():
        return None
    found = search(problem, shape).evaluation
    better = found.cost(found.scale) < warm.cost(found.scale) - 30
    return found if better and not rough_rows(problem, found).any() else None


def _new_job(
    problem: Problem, fit: Evaluation, start: Standpoint
) -> tuple[Problem, Evaluation] | None:
    """Return the data since a change of the dynamics and a fit to it, or None if there is none."""
    row = find_change(problem, fit)
    if row is None:
        return None
    # Only an input's own move can show a change, and what came before that move teaches nothing.
    delay = max(path.delay for path in fit.candidate.paths if path)
    first = _before_next_move(problem, row - int(delay) - 2 * TILE)
    if first is None:
        return None
    after = pose(problem.blocks.select(slice(first, None)), problem.frame)
    old = after.evaluate(fit.candidate)
    new = refine(after, _leaning(fit.candidate, start.known), 12, start.known)
    left, before = (each.cost(fit.scale) - after.count for each in (new, old))
    if before - left < SIGNIFICANT:  # The linearised test promised more than a real fit gives.
        return None
    explained = left < before / 2 or (start.sound and left < 4 * after.count**0.5)
    return (after, new) if explained or len(after.blocks) >= LASTING else None


def _after_changeover(problem: Problem) -> int | None:
    """Return the first row of the moves that came after a changeover, once they have an answer."""
    index = problem.blocks.index
    first = _before_next_move(problem, int(np.searchsorted(index, index[0] + CHANGEOVER)))
    return first if first is not None and len(index) - first > CALM_BEFORE + TILE else None


def _is_clean(problem: Problem, fit: Evaluation) -> bool:
    """Whether a changeover obeys the new job's model; often the pull rate was still on its way."""
    if rough_rows(problem, fit).any():
        return False
    return validation_ratio(problem, Fit.of(problem, fit)) < POOREST_VALIDATION / 2


def _before_next_move(problem: Problem, row: int) -> int | None:
    """Return the start of the calm before the first independent move from a row on."""
    moves = np.flatnonzero(weigh(problem.blocks, problem.movements, None).after_moves(0))
    moves = moves[moves >= row]
    return int(moves[0] - min(CALM_BEFORE, problem.blocks.age[moves[0]])) if len(moves) else None


def _leaning(candidate: Candidate, prior: Prior) -> Candidate:
    paths = (earlier or path for earlier, path in zip(prior, candidate.paths, strict=True))
    return replace(candidate, paths=tuple(paths))


def _still_needed(prior: Prior, fit: Fit) -> Prior:
    """Drop from a prior the paths for which the data now speaks by itself."""

    def stands(k: int) -> bool:
        path = fit.candidate.paths[k]
        strong = fit.evaluation.strength(k) > WEAK_EFFECT
        return path is not None and strong and fit.gain_error(k) < 0.11 * abs(path.gain)

    return tuple(None if path is None or stands(k) else path for k, path in enumerate(prior))
