"""The controller that the paper compares with: plan each slot as if the future were certain.

Requests to come are fixed at typical times, the problem is solved by the dual method of
Algorithm 1, and only the first step is applied.
"""

import numpy as np

from cohem.coordination.consensus import Consensus
from cohem.coordination.paper import first_multipliers, step_scale, step_weight, update
from cohem.coordination.settings import Settings
from cohem.devices.appliances.situation import AppliancePlan, Situation
from cohem.devices.appliances.waiting import Choice, Lines, answer_lines, entry_after, waiting_load
from cohem.live.plans import OpenPlan
from cohem.model.arrays import Ints, offsets
from cohem.model.costs import Costs, Moments, in_slots, load_price

PUBLISHED_ITERATIONS = 150
_GOLDEN = (5**0.5 - 1) / 2


class CertaintyEquivalent:
    """A controller for the dispatcher. `consensus` counts the messages of all its decisions.

    A typical request comes at a quantile of its waiting time. The median for all would leave out
    every rare request, so the appliances take evenly spread quantiles, and their total is near its
    mean. Typical jobs do not hold each other up, and the houses share the certain load evenly.
    """

    def __init__(self, plan: OpenPlan, settings: Settings) -> None:
        appliances, ids = plan.derived(AppliancePlan), plan.policies.fleet.house_id
        self._settings, self._table, self._seat = settings, appliances.table, appliances.seat
        self.consensus, table = Consensus(ids.tolist(), settings), self._table
        self._chance = np.zeros((table.devices, table.slots))
        owner = np.repeat(np.arange(table.devices), table.mode_count)
        np.add.at(self._chance, owner, table.request_probability)

    def __call__(self, situation: Situation, costs: Costs, others: Moments) -> Choice:
        now, houses = situation.now, len(self._table.owned)
        costs = in_slots(costs, slice(now, None))
        certain_kw = others.mean + situation.running_kw
        lines, house = self._with_typical_jobs(situation)
        choice, real = (
            Choice(lines.earliest.copy(), np.zeros_like(lines.earliest)),
            len(situation.lines.run),
        )
        at_once_kw = certain_kw + waiting_load(lines, choice, self._table.slots)
        mismatch_kw = float(np.abs(at_once_kw[now:] - costs.given_kw).mean())
        scale = self._settings.step_size * step_scale(costs, mismatch_kw)
        u = first_multipliers(costs, houses)
        prices, load_kw = np.zeros((2, houses, self._table.slots))
        # For each waiting job: the votes to wait, and to start now on each profile.
        votes = np.zeros((real, 1 + (np.diff(lines.first_power) // lines.run).max()), np.int64)
        for n in range(self._settings.iterations):
            prices[:, now:], load_kw[:] = load_price(costs, u), certain_kw / houses
            answer_lines(lines, prices, house, choice, load_kw)
            votes[np.arange(real), (choice.start[:real] == now) * (1 + choice.profile[:real])] += 1
            step = scale * step_weight(n)
            u = update(costs, self.consensus, u, load_kw[:, now:], costs.given_kw, step)
        starts = votes[:, 1:].max(axis=1) >= votes[:, 0]
        return Choice(
            np.where(starts, now, np.maximum(choice.start[:real], now + 1)),
            np.where(starts, votes[:, 1:].argmax(axis=1), choice.profile[:real]),
        )

    def typical_requests(self, open_from: Ints) -> tuple[Ints, Ints, Ints]:
        """(appliance, mode, slot) of the requests to come, given when each appliance takes one."""
        table, first_mode = self._table, self._table.first_mode
        slots, appliance = np.arange(table.slots), np.arange(table.devices)
        found, count = [np.empty((3, 0), np.int64)], 0
        while len(appliance):
            count += 1
            quantile = (0.5 + appliance * _GOLDEN * count**0.5) % 1
            none_yet = np.cumprod(
                1 - self._chance[appliance] * (slots >= open_from[:, None]), axis=1
            )
            asked = none_yet < quantile[:, None]
            appliance, slot = appliance[asked[:, -1]], asked.argmax(axis=1)[asked[:, -1]]
            likeliest = [
                first_mode[a]
                + table.request_probability[first_mode[a] : first_mode[a + 1], t].argmax()
                for a, t in zip(appliance, slot, strict=True)
            ]
            mode = np.array(likeliest, np.int64)
            found.append(np.array([appliance, mode, slot]))
            open_from = slot + table.quiet_slots[mode]
        appliance, mode, slot = np.concatenate(found, axis=1)
        return appliance, mode, slot

    def _with_typical_jobs(self, situation: Situation) -> tuple[Lines, Ints]:
        """The waiting lines and one for each typical job, and the house of each line."""
        table, batches, real = self._table, situation.plan.batches, situation.lines
        entry = entry_after(batches, situation.quiet, situation.free, real, situation.choice)
        open_from, backlog = (part.ravel()[self._seat].astype(np.int64) for part in entry)
        appliance, mode, slot = self.typical_requests(open_from)
        run, earliest = table.run_slots[mode], np.maximum(slot, (open_from + backlog)[appliance])
        due = np.minimum(slot + table.max_delay_slots[mode], table.slots - run)
        latest = np.maximum(earliest, np.where(situation.plan.stays_selfish[appliance], 0, due))
        first_power = table.first_power
        powers = [table.power_kw[first_power[m] : first_power[m + 1]] for m in mode]

        def continued(firsts: Ints, sizes: Ints) -> Ints:
            return np.concatenate([firsts[:-1], firsts[-1] + offsets(sizes)])

        lines = Lines(
            continued(real.first_job, np.ones_like(run)),
            np.concatenate([real.seat, self._seat[appliance]]),
            np.concatenate([real.earliest, earliest]),
            np.concatenate([real.latest, latest]),
            continued(real.first_choice, latest - earliest + 1),
            np.concatenate([real.run, run]),
            continued(real.first_power, run * table.profile_count[mode]),
            np.concatenate([real.power_kw, *powers]),
        )
        # A machine that the plan never saw takes the first house's prices.
        owner = np.where(lines.seat < 0, 0, batches.appliance.ravel()[lines.seat])
        return lines, table.house[owner]
