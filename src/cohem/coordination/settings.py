"""How a plan is made. Flat, so that a command line, a portfolio and a sweep name them alike."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cohem.errors import InputError, validation_faults

Method = Literal["steer", "paper", "selfish", "unscheduled"]


class Settings(BaseModel):
    """Settings of the methods. The defaults of those for `paper` are the published ones."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: Method = Field("steer", description="How the policies are chosen.")
    seed: int = Field(0, ge=0, lt=2**63, description="Seeds the rollouts, and a generated fleet.")
    bid_order: Literal["joint", "two-step"] = Field(
        "joint",
        description="`two-step` bids for the unscheduled load first, and schedules to that bid.",
    )
    shard_houses: int = Field(
        16384,
        ge=1,
        description="The most houses in one shard. It shapes the result; workers do not.",
    )

    max_rounds: int = Field(40, ge=1, description="`steer` stops after this many rounds.")
    tolerance: float = Field(
        2e-4,
        ge=0,
        description="`steer` stops when two rounds gain less than this share of the cost.",
    )
    bound_steps: int = Field(
        60, ge=0, description="The most dual steps that raise `steer`'s bound."
    )
    bound_tolerance: float = Field(
        2e-3,
        ge=0,
        description="Those steps end when the bound can rise by at most this share of the cost.",
    )
    gap_tolerance: float = Field(
        5e-3, ge=0, description="They also end when the bound is within this share of the cost."
    )

    standard_error: float = Field(
        2.5e-3,
        gt=0,
        description="Days are rolled out until the standard error is below this share of the cost.",
    )
    max_rollouts: int = Field(4000, ge=8, le=1_000_000, description="The most days rolled out.")

    selfish_share: float = Field(
        0.0, ge=0, le=1, description="The share of houses, drawn by seed, that stay selfish."
    )
    selfish_houses: tuple[str, ...] = Field((), description="Ids of houses that stay selfish.")
    selfish_known: bool = Field(
        False, description="Whether the others know who stays selfish, and make up for them."
    )

    iterations: int = Field(200, ge=1, le=65535, description="`paper`: iterations of Algorithm 1.")
    step_size: float = Field(
        1.0, gt=0, description="`paper`: a factor on the step c_n = 5/(n+5), once scaled to prices."
    )
    update: Literal["consensus", "central"] = Field(
        "consensus", description="`paper`: a λ for each house, or one for all."
    )
    consensus_steps: int = Field(15, ge=0, description="`paper`: ψ, averagings in each iteration.")
    load_rollouts: int = Field(
        100, ge=2, description="`paper`: days from which a house estimates its load."
    )
    exact_loads: bool = Field(False, description="`paper`: exact expected loads, with no sampling.")
    graph: Literal["small-world", "ring", "geometric"] = Field(
        "small-world", description="`paper`: which houses are neighbours."
    )
    edge_list: Path | None = Field(
        None, description="`paper`: in place of `graph`, a file with two house ids on each line."
    )
    link_failure: float = Field(
        0.0, ge=0, lt=1, description="`paper`: the chance that a link fails in one averaging."
    )

    @classmethod
    def checked(cls, values: Mapping[str, Any], source: object = "settings") -> Self:
        """Build settings, or raise an `InputError` that lists every fault."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(source, validation_faults(error)) from None
