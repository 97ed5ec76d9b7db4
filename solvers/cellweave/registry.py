"""The list of planners. The command line, the job API and the OpenAPI document all read it."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar, overload

from pydantic import BaseModel

from cellweave.errors import InputError
from cellweave.files.documents import format_of
from cellweave.plan import Plan
from cellweave.planners.options import JointOptions, SharingOptions
from cellweave.planners.options.bands import BandsOptions
from cellweave.planners.options.patterns import PatternsOptions
from cellweave.planners.options.profiles import ProfilesOptions
from cellweave.problems.admission import AdmissionOptions, AdmissionProblem, AdmissionResult
from cellweave.problems.block_admission import BlockAdmissionOptions, BlockAdmissionProblem, BlockAdmissionResult
from cellweave.problems.bonding import BondingOptions, BondingProblem, BondingResult
from cellweave.problems.bonding_wifi import WifiBondingProblem
from cellweave.problems.buffers import BuffersOptions, BuffersProblem, BuffersResult
from cellweave.problems.downlink_energy import DownlinkEnergyOptions, DownlinkEnergyProblem, DownlinkEnergyResult
from cellweave.problems.mesh import MeshOptions, MeshProblem, MeshResult
from cellweave.problems.opportunistic import OpportunisticOptions, OpportunisticProblem, OpportunisticResult
from cellweave.problems.receiver_aware import ReceiverAwareOptions, ReceiverAwareProblem, ReceiverAwareResult
from cellweave.problems.uplink_energy import UplinkEnergyOptions, UplinkEnergyProblem, UplinkEnergyResult
from cellweave.problems.wifi import WifiOptions, WifiResult
from cellweave.run import Progress, Run
from cellweave.schema import Options, parse, suggest
from cellweave.snapshot import Snapshot

__all__ = ["DEFAULT_PLANNER", "PLANNERS", "Planner", "Progress", "find_planner", "planner_names", "solve"]

DEFAULT_PLANNER = "joint"

ResultT = TypeVar("ResultT", bound=BaseModel, covariant=True)


@dataclass(frozen=True)
class Planner(Generic[ResultT]):
    """A pure function from a typed problem and typed options to a typed result."""

    name: str
    description: str
    problem: type[BaseModel]
    options: type[Options]
    result: type[ResultT]
    module: str
    """Under `cellweave.planners`. It has `plan(problem, options, run)`, and may have `warm_up()`."""
    also_snapshots: bool = False
    """Its `plan` also takes a snapshot, and makes its own problem from that."""
    other_problems: tuple[type[BaseModel], ...] = ()
    """More kinds of problem that it takes, each with a `format` of its own."""

    @property
    def problems(self) -> tuple[type[BaseModel], ...]:
        return self.problem, *self.other_problems

    @property
    def reads_snapshots(self) -> bool:
        return self.also_snapshots or self.problem is Snapshot

    def model_for(self, problem: object) -> type[BaseModel]:
        """What to parse a problem as, going by its type or its `format`."""
        named = problem.get("format") if isinstance(problem, Mapping) else None
        models = list(self.problems)
        if self.also_snapshots:
            models.append(Snapshot)
        fitting = (model for model in models if isinstance(problem, model) or (named and named == format_of(model)))
        return next(fitting, self.problem)

    def load(self) -> Callable[[BaseModel, Options, Run[BaseModel]], ResultT]:
        """Import the planner and load or compile its kernels, so that no run's clock counts that time."""
        module = importlib.import_module(f"cellweave.planners.{self.module}")
        if hasattr(module, "warm_up"):
            module.warm_up()
        plan: Callable[[BaseModel, Options, Run[BaseModel]], ResultT] = module.plan
        return plan


PLANNERS: Mapping[str, Planner[BaseModel]] = {
    planner.name: planner
    for planner in (
        Planner("joint", "Spectrum, association and power, chosen together", Snapshot, JointOptions, Plan, "joint"),
        Planner("patterns", "On/off patterns, with a proven bound", Snapshot, PatternsOptions, Plan, "patterns"),
        Planner("profiles", "Power profiles, added one at a time", Snapshot, ProfilesOptions, Plan, "profiles"),
        Planner("bands", "Licensed and unlicensed bands, with split traffic", Snapshot, BandsOptions, Plan, "bands"),
        Planner("orthogonal", "Baseline: no two APs share spectrum", Snapshot, SharingOptions, Plan, "orthogonal"),
        Planner("full-reuse", "Baseline: best association at full power", Snapshot, SharingOptions, Plan, "full_reuse"),
        Planner("strongest-ap", "Baseline: strongest AP at full power", Snapshot, SharingOptions, Plan, "strongest_ap"),
        Planner(
            "downlink-energy",
            "Blocks and powers for the most bits per joule in a cell",
            DownlinkEnergyProblem,
            DownlinkEnergyOptions,
            DownlinkEnergyResult,
            "downlink_energy",
            also_snapshots=True,
        ),
        Planner(
            "uplink-energy",
            "Uplink blocks and powers for the worst user's bits per joule",
            UplinkEnergyProblem,
            UplinkEnergyOptions,
            UplinkEnergyResult,
            "uplink_energy",
            also_snapshots=True,
        ),
        Planner(
            "admission",
            "The most users at their rates, on the fewest blocks",
            AdmissionProblem,
            AdmissionOptions,
            AdmissionResult,
            "admission",
            also_snapshots=True,
        ),
        Planner(
            "block-admission",
            "Admission with association, blocks and power levels",
            BlockAdmissionProblem,
            BlockAdmissionOptions,
            BlockAdmissionResult,
            "block_admission",
            also_snapshots=True,
        ),
        Planner(
            "buffers",
            "Blocks and powers by backlog, with primary users protected",
            BuffersProblem,
            BuffersOptions,
            BuffersResult,
            "buffers",
            also_snapshots=True,
        ),
        Planner(
            "bonding",
            "Contiguous channels for interfering APs, abstract or 802.11",
            BondingProblem,
            BondingOptions,
            BondingResult,
            "bonding",
            also_snapshots=True,
            other_problems=(WifiBondingProblem,),
        ),
        Planner(
            "opportunistic",
            "The cheapest channels that meet each rate with its probability",
            OpportunisticProblem,
            OpportunisticOptions,
            OpportunisticResult,
            "opportunistic",
            also_snapshots=True,
        ),
        Planner(
            "receiver-aware",
            "Channels, powers and MCS under image and aliasing interference",
            ReceiverAwareProblem,
            ReceiverAwareOptions,
            ReceiverAwareResult,
            "receiver_aware",
        ),
        Planner(
            "mesh",
            "Routes and slot schedules for multi-hop backhaul",
            MeshProblem,
            MeshOptions,
            MeshResult,
            "mesh",
            also_snapshots=True,
        ),
        Planner(
            "wifi", "Channels, then association and one power for each AP", Snapshot, WifiOptions, WifiResult, "wifi"
        ),
    )
}

Document = BaseModel | Mapping[str, object]
SnapshotPlanner = Literal["joint", "patterns", "profiles", "bands", "orthogonal", "full-reuse", "strongest-ap"]


def planner_names() -> list[str]:
    """The names that `solve` takes as `planner`."""
    return list(PLANNERS)


def find_planner(name: str) -> Planner[BaseModel]:
    if name not in PLANNERS:
        raise InputError(f"unknown planner {name!r}{suggest(name, PLANNERS)}; choose from {', '.join(PLANNERS)}")
    return PLANNERS[name]


@overload
def solve(
    problem: Document,
    planner: SnapshotPlanner = ...,
    options: Document | None = ...,
    *,
    warm_start: Document | None = ...,
    on_progress: Callable[[Progress], None] | None = ...,
) -> Plan: ...
@overload
def solve(
    problem: Document,
    planner: str,
    options: Document | None = ...,
    *,
    warm_start: Document | None = ...,
    on_progress: Callable[[Progress], None] | None = ...,
) -> BaseModel: ...
def solve(
    problem: Document,
    planner: str = DEFAULT_PLANNER,
    options: Document | None = None,
    *,
    warm_start: Document | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> BaseModel:
    """Run a planner. Each document may be a model, or the dict that its JSON decodes to.

    `warm_start` is an earlier result to start from; planners that have no use for one pass it over.
    Raises `InputError` for a document that cannot be used. Overload is a result, not an error.
    """
    entry = find_planner(planner)
    parsed = parse(entry.model_for(problem), problem)
    settings = parse(entry.options, options or {}, f"options of {planner}")
    previous = None if warm_start is None else parse(entry.result, warm_start, "warm start")
    plan = entry.load()
    return plan(parsed, settings, Run(settings.time_limit_s, previous, on_progress))
