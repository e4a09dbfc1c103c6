"""The variables of a stored plan: dimensions, unit and meaning. `money` is the input's currency."""

from typing import NamedTuple

TIME, ITERATION, ROLLOUT, APPLIANCE, HOUSE = "time", "iteration", "rollout", "appliance", "house"
BOUND_STEP = "bound_step"


class Variable(NamedTuple):
    dims: tuple[str, ...]
    units: str
    meaning: str


def _by(*dims: str, **variables: tuple[str, str]) -> dict[str, Variable]:
    return {name: Variable(dims, *about) for name, about in variables.items()}


VARIABLES = {
    **_by(
        expected_cost=("money", "Mean cost of the stored policies over random days, bid included"),
        expected_cost_standard_error=("money", "Standard error of expected_cost"),
        supply_cost=("money", "The part of expected_cost that buys the supply"),
        unscheduled_cost=("money", "Expected cost with no scheduling, and its own best bid"),
        selfish_cost=("money", "Expected cost if every house is selfish, and its own best bid"),
        lower_bound=("money", "The best dual value: no policy of the model costs less"),
        peak_kw=("kW", "Highest expected load"),
        unscheduled_peak_kw=("kW", "Highest expected load with no scheduling"),
        selfish_peak_kw=("kW", "Highest expected load if every house is selfish"),
        mean_delay_minutes=("minutes", "Mean wait from request to start"),
        selfish_mean_delay_minutes=("minutes", "Mean wait if every house is selfish"),
        lost_job_share=("1", "Share of the unscheduled jobs that `drop` loses"),
        selfish_lost_job_share=("1", "Share that `drop` loses if every house is selfish"),
        total_bill=("money", "What all houses pay: the bill of their selfish policies"),
        retailer_profit=("money", "total_bill less expected_cost"),
    ),
    **_by(
        TIME,
        expected_load_kw=("kW", "Expected total load, base load included"),
        unscheduled_load_kw=("kW", "Expected total load with no scheduling"),
        selfish_load_kw=("kW", "Expected total load if every house is selfish"),
        base_load_kw=("kW", "Load that cannot be moved, less local generation"),
        load_sd_kw=("kW", "Standard deviation of the total load"),
        load_p10_kw=("kW", "The load is below this on one day in ten"),
        load_p90_kw=("kW", "The load is above this on one day in ten"),
        unscheduled_load_sd_kw=("kW", "Standard deviation of the total load with no scheduling"),
        supply_kw=("kW", "The given supply, or the bid"),
        unscheduled_supply_kw=("kW", "The given supply, or the best bid with no scheduling"),
        selfish_supply_kw=("kW", "The given supply, or the best bid if every house is selfish"),
        supply_price_per_kwh=("money/kWh", "Linear price of the supply"),
        shortfall_price_per_kwh=("money/kWh", "Paid for load above the supply"),
        surplus_price_per_kwh=("money/kWh", "Paid for unused supply; negative when sold back"),
        tariff_per_kwh=("money/kWh", "The price that selfish houses minimise"),
        feeder_limit_kw=("kW", "The feeder's limit"),
        feeder_exceedance_probability=("1", "Chance that the load exceeds the feeder's limit"),
    ),
    **_by(ITERATION, TIME, dual_price=("money/kWh", "λ; for `paper`, the mean over houses")),
    **_by(
        ITERATION,
        iteration_cost=("money", "Cost by the normal law (`steer`) or by rollouts (`paper`)"),
        dual_value=("money", "`paper`: the dual function at the mean λ"),
        duality_gap=(
            "1",
            "`paper`: (iteration_cost − dual_value) / dual_value, if that is positive",
        ),
        disagreement=("money/kWh", "`paper`: the farthest that a house's λ lies from the mean"),
        messages=("1", "`paper`: messages sent in the iteration"),
    ),
    **_by(BOUND_STEP, bound_by_step=("money", "`steer`: the bound after each dual step")),
    **_by(
        ROLLOUT,
        daily_cost=("money", "Cost of each random day"),
        unscheduled_daily_cost=("money", "Cost of the same days with no scheduling"),
        selfish_daily_cost=("money", "Cost of the same days if every house is selfish"),
    ),
    **_by(
        APPLIANCE,
        appliance_jobs=("1", "Expected jobs, for the 20 commonest appliance names"),
        appliance_delay_minutes=("minutes", "Their mean wait from request to start"),
    ),
    **_by(
        HOUSE,
        bill=("money", "Group `houses`: what the house pays, the cost of its selfish policy"),
        expected_delay_minutes=("minutes", "Group `houses`: mean wait of the house's jobs"),
        selfish_delay_minutes=("minutes", "Group `houses`: the same under its selfish policy"),
    ),
}
