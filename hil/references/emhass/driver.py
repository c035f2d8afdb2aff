"""It runs in EMHASS's environment, and calls the optimiser behind `naive-mpc-optim`. Nothing reaches a network."""

import asyncio
import json
import logging
import os
import resource
import sys
import time
from pathlib import Path
from typing import Any

import emhass
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

_PACKAGE, _LOG = Path(emhass.__file__).parent, logging.getLogger("emhass")
_PATHS = {"root_path": _PACKAGE, "associations_path": _PACKAGE / "data" / "associations.csv"}


async def _optimiser(rated_w: float, steps: int, model: dict[str, Any], battery: dict[str, Any]) -> Any:
    """One load that modulates, and perhaps a battery. The rest are EMHASS's defaults."""
    config = await utils.build_config(_PATHS, _LOG, _PACKAGE / "data" / "config_defaults.json")
    config |= {"number_of_deferrable_loads": 1, "nominal_power_of_deferrable_loads": [rated_w], "num_threads": 1}
    config |= {"treat_deferrable_load_as_semi_cont": [False], "operating_hours_of_each_deferrable_load": [0]}
    config |= {"set_use_pv": True, "maximum_power_from_grid": 1e5, "maximum_power_to_grid": 1e5} | battery
    hass, optim, plant = utils.get_yaml_parse(await utils.build_params(_PATHS, {}, config, _LOG), _LOG)
    optim["def_load_config"] = [model]
    return Optimization(hass, optim, plant, "unit_load_cost", "unit_prod_price", "profit", _PATHS, _LOG, None, steps)


def _plan(optimiser: Any, model: dict[str, Any], ahead: dict[str, list[float]], charged: float | None) -> list[float]:
    """Its powers, its temperatures, and the battery's and the grid's powers; or nothing if it found no plan."""
    steps = len(ahead["pv_w"])
    table = pd.DataFrame(ahead, pd.date_range("2026-01-01", periods=steps, freq="30min", tz="UTC"))
    optimiser.optim_conf["def_load_config"] = [model]
    optimiser.update_thermal_start_temps(optimiser.optim_conf)
    plan = optimiser.perform_naive_mpc_optim(table, table["pv_w"], table["household_w"], steps, charged, charged)
    if not str(plan["optim_status"].iloc[0]).startswith("Optimal"):
        return []
    return [*plan["P_deferrable0"], *plan["predicted_temp_heater0"], *plan.get("P_batt", ()), *plan["P_grid"]]


def main() -> None:
    replies, optimiser = os.fdopen(os.dup(1), "w"), None
    os.dup2(2, 1)  # Its solver may print.
    for line in sys.stdin:
        is_first, rated_w, model, ahead, battery, charged = json.loads(line)
        try:
            began = time.process_time()
            if is_first:
                optimiser = asyncio.run(_optimiser(rated_w, len(ahead["pv_w"]), model, battery))
            plan, took_s = _plan(optimiser, model, ahead, charged), time.process_time() - began
            reply: object = [took_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, *plan]
        except Exception as error:  # Whatever EMHASS raises, the harness has to name it.
            reply = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()
