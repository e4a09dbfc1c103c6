"""Print the seconds that EMHASS, once warm, takes to plan one house's known day.

It runs in an environment of its own, because EMHASS holds NumPy to an older release.
"""

import asyncio
import logging
import time
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

SLOTS, REPEATS = 96, 7
# A washer, a dishwasher, a dryer and a car: W, slots of running, request slot, longest delay.
LOADS = [(460, 5, 74, 4), (900, 6, 77, 4), (2500, 4, 82, 6), (3000, 14, 70, 6)]


async def optimiser() -> Optimization:
    logger, data = logging.getLogger("emhass"), Path(str(files("emhass") / "data"))
    logger.setLevel(logging.CRITICAL)
    paths = {"data_path": data, "associations_path": data / "associations.csv"}
    config = await utils.build_config(paths, logger, data / "config_defaults.json")
    config |= {
        "optimization_time_step": 15,
        "number_of_deferrable_loads": len(LOADS),
        "nominal_power_of_deferrable_loads": [watts for watts, *_ in LOADS],
        "operating_hours_of_each_deferrable_load": [run / 4 for _, run, _, _ in LOADS],
        "start_timesteps_of_each_deferrable_load": [asked for _, _, asked, _ in LOADS],
        "end_timesteps_of_each_deferrable_load": [sum(load[1:]) for load in LOADS],
        "treat_deferrable_load_as_semi_cont": [True] * len(LOADS),
        "set_deferrable_load_single_constant": [True] * len(LOADS),
    }
    parameters = await utils.build_params(paths, {"time_zone": "UTC"}, config, logger)
    parts = utils.get_yaml_parse(parameters, logger)
    return Optimization(*parts, "unit_load_cost", "unit_prod_price", "cost", paths, logger)


def main() -> None:
    planner, rng, seconds = asyncio.run(optimiser()), np.random.default_rng(0), []
    index = pd.date_range("2025-01-06", periods=SLOTS, freq="15min", tz="UTC")
    for _ in range(REPEATS + 1):
        prices = {"unit_load_cost": rng.uniform(0.1, 0.3, SLOTS), "unit_prod_price": 0.0}
        day = pd.DataFrame(prices, index), pd.Series(0.0, index), pd.Series(400.0, index)
        began = time.perf_counter()
        plan = planner.perform_dayahead_forecast_optim(*day)
        seconds.append(time.perf_counter() - began)
        ran = [int((plan[f"P_deferrable{n}"] > 1).sum()) for n in range(len(LOADS))]
        if ran != [run for _, run, _, _ in LOADS]:
            raise RuntimeError(f"EMHASS ran the loads for {ran} slots")
    print(version("emhass"), min(seconds[1:]))


if __name__ == "__main__":
    main()
