"""Running a zone's configurations side by side, so that what they have in common is done once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

from ...storage.results.replays import LATEST_WINDOWS, replay_chunk, replay_jobs
from ...tasks.comparison.replay import common_horizon
from .dask_tasks import search_operating_points
from .dispatch import Call, Chain
from .planning import ZonePlan
from .task_order import zone_chain


def shared_chains(
    plans: Sequence[ZonePlan], on_chunk: Callable[[], None], failures: dict[ZonePlan, Exception]
) -> Iterator[Chain]:
    """Yield a chain for each zone and way of searching it. Plans that fail are put in `failures`.

    Of plans with equal settings and chunks, one is computed and the others take its results.
    """
    groups: dict[Hashable, dict[Hashable, list[ZonePlan]]] = defaultdict(lambda: defaultdict(list))
    for plan in plans:
        settings = plan.configuration.settings
        window = settings.windows.samples(plan.archive.grid.sample_time_s)
        usable = (window, settings.windows.bridge_share, settings.follows_throughput)
        search = (plan.zone, settings.operating_point, *usable)
        groups[search][plan.slots[-1].key, len(plan.past), *plan.due].append(plan)
    for group in groups.values():
        yield _in_step([_equal_plans(equal, on_chunk, failures) for equal in group.values()])


def _equal_plans(
    plans: list[ZonePlan], on_chunk: Callable[[], None], failures: dict[ZonePlan, Exception]
) -> Chain:
    leader, *twins = plans
    try:
        try:
            yield from zone_chain(leader, on_chunk)
        finally:
            for twin in twins:
                twin.chunks, twin.shared = list(leader.chunks), leader.computed
                twin.publish()
                for _ in range(twin.shared):
                    on_chunk()
    except Exception as error:
        failures |= dict.fromkeys(plans, error)
    # A replay that fails here is tried again by the comparison, which reports it.
    yield _replays(leader)


def _replays(plan: ZonePlan) -> list[Call]:
    """Return a call for each new chunk that the comparison will ask for."""
    if not plan.published:
        return []
    horizon, stop = common_horizon(plan.archive.grid.sample_time_s), plan.published[-1].stop
    span = max(plan.slots[plan.due[0]].start, stop - LATEST_WINDOWS * horizon), stop
    place = (plan.signals, plan.archive, plan.results.objects, horizon, span)
    return [Call(replay_chunk, job) for job in replay_jobs(plan.published, *place)]


def _in_step(chains: list[Chain]) -> Chain:
    """Run chains round by round, making a search that several ask for only once."""
    with ExitStack() as stack:
        sent: dict[Chain, Any] = {stack.enter_context(closing(chain)): None for chain in chains}
        while sent:
            calls: dict[Hashable, Call] = {}
            asked: dict[Chain, list[Hashable]] = {}
            for chain, answers in sent.items():
                try:
                    wanted = chain.send(answers)
                except StopIteration:
                    continue
                asked[chain] = list(map(_identity, wanted))
                calls = dict(zip(asked[chain], wanted, strict=True)) | calls
            found = dict(zip(calls, (yield list(calls.values())), strict=True))
            sent = {chain: [found[key] for key in keys] for chain, keys in asked.items()}


def _identity(call: Call) -> Hashable:
    if call.function is not search_operating_points:
        return call
    job = call.arguments[0]
    return job.start, job.stop, job.extent
