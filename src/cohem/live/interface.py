"""The live side of the device interface: what the dispatcher asks of each kind of device.

Times are whole seconds. `issued` is the time that the dispatcher is advancing to.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from cohem.live.horizons import Horizon, Horizons
from cohem.live.messages import Measurement, Observation, Request, Setpoint, Start, Status, Time
from cohem.live.state import State
from cohem.model.costs import Costs, Moments


class Proposal(Protocol):
    """What a kind's devices would do from the start of a slot to the end of the plan.

    Steering may run in a thread that is given up on, so only `commit` changes anything.
    """

    @property
    def continuous(self) -> bool:
        """Whether it is steered in many rounds with a shrinking blur, and not just once."""
        ...

    @property
    def swing_kw(self) -> float:
        """About how much load a continuous one may move."""
        ...

    @property
    def own_cost(self) -> float:
        """What a continuous one costs besides its power, such as wear, but for a constant."""
        ...

    def has_options(self) -> bool: ...

    def load(self) -> Moments:
        """By slot of the plan. What lies before the present slot does not matter."""
        ...

    def steered(self, costs: Costs, others: Moments, blur_kw: float) -> "Proposal":
        """A better one, given all other load."""
        ...

    def by_policy(self) -> "Proposal":
        """What the stored policy does, for when steering fails."""
        ...

    def commit(self, issued: int) -> None: ...


class Commands(NamedTuple):
    """One kind's share of a `Decision`."""

    starts: Sequence[Start] = ()
    planned: Sequence[tuple[str, Time]] = ()
    dropped: Sequence[str] = ()
    setpoints: Sequence[Setpoint] = ()


class LiveDevices:
    """All devices of one kind under one dispatcher, from plan to plan.

    It keeps its own tables in the state. Methods that may write to them are called within a
    transaction, and `recall` follows one that fails. Every default does nothing.
    """

    def __init__(self, kind: str, state: State, horizons: Horizons) -> None:
        self.kind, self.state, self.horizons = kind, state, horizons

    def recall(self, clock: int | None) -> None:
        """Rebuild memory from the state."""

    def rewind(self, until: int) -> None:
        """The clock had leapt ahead by mistake. Forget what was decided for times after `until`."""

    def known(self, request_id: str) -> tuple[str, Status] | None:
        """The fingerprint and status of a request that this kind has taken."""
        return None

    def prepare(self, request: Request) -> Any:
        """The job that a request asks for, or None if it is for another kind. Stores nothing."""
        return None

    def add(self, job: Any, cancelled: bool) -> Status:
        raise NotImplementedError

    def cancel(self, request_id: str) -> Status | None:
        return None

    def measure(self, measurement: Measurement) -> bool:
        """Take a measurement. False if it is of another kind's device."""
        return False

    def observe(self, observation: Observation) -> bool:
        """Take what has become of a request. False if it is another kind's."""
        return False

    def planned_power(self, clock: int) -> dict[str, list[Setpoint]]:
        """By id, what each pausable job is to draw from the setpoint in force on."""
        return {}

    def drawn_kw(self, start: int, end: int) -> float:
        """The mean power that was commanded in a past slot."""
        return 0.0

    def begin_advance(self, until: int) -> None: ...

    def next_concern(self, now: int) -> int | None:
        """The first time from `now` at which anything is to be decided."""
        return None

    def admit(self, now: int, until: int, boundary: int, issued: int, drop: bool) -> None:
        """Let in requests up to `until`, and serve what cannot wait for the slot at `boundary`."""

    def is_due(self, horizon: Horizon, now: int) -> bool:
        """Whether the slot that starts `now` needs a decision."""
        return False

    def propose(self, horizon: Horizon, now: int) -> Proposal | None:
        """Where steering starts from. None if these devices draw nothing."""
        return None

    def without_plan(self, now: int, issued: int) -> None:
        """Decide a slot that no plan covers."""

    def save(self) -> None:
        """Store what the advance has decided."""

    def commands(self, clock: int) -> Commands:
        """What the advance has decided, once that is stored."""
        return Commands()

    def confirm(self) -> None:
        """The last commands have been passed on."""

    def unconfirmed(self) -> list[Start]:
        return []

    def jobs(self, clock: int) -> list[Any]:
        """The jobs that wait or run."""
        return []
