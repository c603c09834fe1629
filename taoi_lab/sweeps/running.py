"""Run the jobs that are still missing, and gather all results in a fixed order."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.display import wording
from taoi_gym.errors import choice, whole
from taoi_gym.files import run_folder
from taoi_gym.files.storage import PathLike
from taoi_gym.fleets.fleet import SIZES
from taoi_gym.keywords import Setup, make_setup
from taoi_gym.scenario import FIELDS
from taoi_lab.comparing import own_policies, scoring
from taoi_lab.comparing.own_policies import Packed
from taoi_lab.reports.csv_files import Row
from taoi_lab.sweeps import engines
from taoi_lab.sweeps.cluster import run_on_cluster
from taoi_lab.sweeps.jobs import LEARNED, POLICIES, Job, failure, policies_for
from taoi_lab.sweeps.store import Store

MAX_JOBS = 1_000_000

_ROWS_SHOWN = 60
_BATCH_WORK = 1_000_000  # states to solve, about a fifth of a second
#: A scenario or a fleet, or the keywords of an environment.
Point = Scenario | Fleet | Mapping[str, Any]


@dataclass(frozen=True)
class Sweep:
    """What `sweep` returns: one row for each point, policy and seed, in that order.

    A row's `point` is the index of its point.
    """

    rows: list[Row]
    #: Jobs that ran this time, and jobs whose stored result was used.
    ran: int
    reused: int
    _folder: Path = field(default=Path(), repr=False, compare=False)
    _systems: Sequence[Scenario | Fleet] = field(default=(), repr=False, compare=False)
    _deadline: int | None = field(default=None, repr=False, compare=False)

    @property
    def failed(self) -> list[Row]:
        return [row for row in self.rows if row["error"]]

    def save(self, folder: PathLike | None = None) -> None:
        """Write results.csv, report.html, and each chart as a PDF with its data. By default they go
        to the sweep's own folder. The axes are the fields in which the points differ."""
        from taoi_lab.sweeps.report import write_report  # loads matplotlib

        write_report(self, self._folder if folder is None else Path(folder).expanduser())

    def _repr_html_(self) -> str:
        fields = [
            name
            for name in _columns(dict.fromkeys(SIZES + FIELDS))
            if len({repr(row.get(name)) for row in self.rows}) > 1
        ]
        names = [
            *fields,
            "policy",
            "seed",
            "kind",
            "average_cost",
            "gap",
            "duty_cycle",
            "simulated",
            "error",
        ]
        names = [name for name in names if any(row.get(name) is not None for row in self.rows)]
        rows = [
            ["" if row.get(name) is None else wording.value(row[name]) for name in names]
            for row in self.rows[:_ROWS_SHOWN]
        ]
        lead = (
            f"{len(rows):,} of {len(self.rows):,} rows. Figures are exact, unless named simulated."
        )
        return wording.as_html(wording.Table(names, rows), lead)


def _setup(point: Point) -> Setup:
    if not isinstance(point, Mapping):
        return Setup(point) if isinstance(point, Scenario | Fleet) else make_setup(point)
    keywords = dict(point)
    setup = make_setup(keywords.pop("fleet" if "fleet" in point else "scenario", None), **keywords)
    if setup.recording is not None:
        raise InputError("a sweep cannot replay a recording; use compare")
    if setup.pool is not None and setup.pool.pixels is not None:  # workers need only the scores
        setup = dataclasses.replace(setup, pool=dataclasses.replace(setup.pool, pixels=None))
    return setup


def _columns(fields: Row) -> Row:
    """A scenario's fields as columns. The name duty_cycle goes to what the policy really uses."""
    return {"duty_cycle_limit" if name == "duty_cycle" else name: v for name, v in fields.items()}


def fields_of(system: Scenario | Fleet) -> Row:
    """Of a fleet, its size and the fields that all its devices share."""
    if isinstance(system, Scenario):
        return system.to_dict()
    first, *others = (kind.to_dict() for kind in system.kinds)
    shared = {k: v for k, v in first.items() if all(other.get(k) == v for other in others)}
    return {"devices": len(system.devices), "channels": system.channels} | shared


def _batches(jobs: Iterable[Job]) -> list[list[Job]]:
    """Training jobs and fleets alone and first, since they take longest; quick jobs in bundles."""
    alone: list[list[Job]] = []
    bundles: list[list[Job]] = []
    work = _BATCH_WORK
    for job in jobs:
        if job.policy in LEARNED or job.setup.is_fleet or job.own:
            alone.append([job])
            continue
        if work >= _BATCH_WORK:
            bundles.append([])
            work = 0
        bundles[-1].append(job)
        work += 2000 + math.prod(job.setup.scenario.state_shape) + job.decisions // 10
    return alone + bundles


def _plan(
    points: Sequence[Point],
    policies: Mapping[str, Packed | None],
    seeds: Sequence[int],
    decisions: int,
    steps: int | None,
    deadline: int | None,
) -> list[tuple[Row, Job | Row]]:
    """The start of each row, with its job, or with the failure of a point that is no scenario."""
    plan: list[tuple[Row, Job | Row]] = []
    for index, point in enumerate(points):
        try:
            setup = _setup(point)
            names = policies_for(setup.scenario, [*policies])
        except InputError as error:
            fields = (
                {k: v for k, v in point.items() if k in FIELDS + SIZES}
                if isinstance(point, Mapping)
                else {}
            )
            plan.append(({"point": index, **_columns(fields)}, failure(error)))
            continue
        fields = _columns(fields_of(setup.scenario))
        for name in names:
            learned, own = name in LEARNED, policies.get(name)
            for seed in seeds if learned or decisions or setup.is_fleet or own else [None]:
                job = Job(setup, name, seed, decisions, steps if learned else None, deadline, own)
                plan.append(({"point": index, **fields, "policy": name, "seed": seed}, job))
    if not any(isinstance(job, Job) for _, job in plan):
        raise InputError(plan[0][1]["error"] if plan else "the sweep has no scenario")  # type: ignore[index]
    return plan


def _policies(given: Any) -> dict[str, Packed | None]:
    """By name, a user's function, or None for a policy of ours."""
    entries = [given] if isinstance(given, str | Mapping) or callable(given) else [*(given or ())]
    files, found = [e for e in entries if own_policies.is_file_name(e)], dict[str, Any]()
    loaded = dict(zip(dict.fromkeys(files), own_policies.load_all(files).items(), strict=True))
    for entry in entries:
        if isinstance(entry, Mapping):
            pairs = [*entry.items()]
        elif own_policies.is_file_name(entry):
            pairs = [loaded[entry]]
        else:
            pairs = [(getattr(entry, "__name__", "<>") if callable(entry) else entry, entry)]
        for name, value in pairs:
            if not callable(value):
                found[choice("policy", value, POLICIES)] = None
            elif (
                not isinstance(name, str)
                or name in POLICIES
                or name in ("<>", "<lambda>")
                or found.get(name, value) is not value
            ):
                raise InputError(
                    f"the policy {name!r} needs a name of its own: rename its function, or give "
                    'policies=["index", {"mine": function}]'
                )
            else:
                found[name] = value
    return {name: value and Packed.of(name, value) for name, value in found.items()}


def sweep(
    points: Sequence[Point],
    out: PathLike,
    *,
    policies: Sequence[Any] | Mapping[str, Any] | None = None,
    seeds: Sequence[int] = (0,),
    decisions: int = 0,
    steps: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int, str], None] = lambda *_: None,
    deadline: int | None = None,
) -> Sweep:
    """Score each policy on each scenario. A second call runs only what is missing.

    Args:
        points: Scenarios, fleets, or dictionaries of the environment's keywords.
        out: The folder that keeps the finished jobs.
        policies: Each is a name, a function that builds your own policy from a point's scenario, or
            a mapping from a name to such a function. The default is the policies of `compare`.
        seeds: Those of training, of simulations and of your own policies.
        decisions: If not 0, also simulate this many steps. A fleet is always simulated, and
            this is then the number of slots.
        steps: The length of training, in place of its default.
        workers: Processes on this machine. The default is one for each core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Called with the jobs done, the jobs in all, and a line of status.
        deadline: The rows' `violation` is the share of slots in which TAoI exceeds this.

    Returns:
        A row for each point, policy and seed. Its `save` writes the report and the figures.

    Example:
        >>> points = [Scenario(packets=packets) for packets in (2, 4)]
        >>> len(sweep(points, "results/two", policies=["optimal"], workers=1).rows)
        2
    """
    names = _policies(policies)
    deadline = None if deadline is None else whole("deadline", deadline, 1)
    seeds = list(dict.fromkeys(whole("a seed", seed, 0, 2**32 - 1) for seed in seeds))
    decisions = whole("decisions", decisions, 32) if decisions else 0
    steps = None if steps is None else whole("steps", steps, 1)
    if not seeds:
        raise InputError("give at least one seed")
    if workers is not None and scheduler is not None:
        raise InputError("give workers or scheduler, not both")
    workers = engines.available_cores() if workers is None else whole("workers", workers, 1, 1024)
    if scheduler is None and workers > 1:
        engines.stop_if_imported_by_worker()
    check_size(len(points) * len(names or scoring.BUILT_IN) * len(seeds))
    plan, folder = _plan(points, names, seeds, decisions, steps, deadline), Path(out)
    jobs = {job.key: job for _, job in plan if isinstance(job, Job)}
    with run_folder.locked(folder), closing(Store(folder / "jobs.sqlite")) as store:
        results = {key: store.rows[key] for key in jobs if key in store.rows}
        reused = len(results)
        progress(reused, len(jobs), "")
        if batches := _batches(job for key, job in jobs.items() if key not in results):
            local = scheduler is None
            running = (
                engines.run_locally(batches, workers)
                if local
                else run_on_cluster(batches, str(scheduler))
            )
            with closing(running):
                for batch, rows in running:
                    finished = {job.key: row for job, row in zip(batch, rows, strict=True)}
                    store.add({key: row for key, row in finished.items() if "error" not in row})
                    results |= finished
                    progress(len(results), len(jobs), "")
    rows = [start | (results[job.key] if isinstance(job, Job) else job) for start, job in plan]
    rows = [row | {"error": row.get("error")} for row in rows]
    systems = [job.setup.scenario for job in jobs.values()]
    return Sweep(rows, len(jobs) - reused, reused, folder, systems, deadline)


def check_size(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise InputError(f"the sweep has up to {jobs:,} jobs, and the limit is {MAX_JOBS:,}")
