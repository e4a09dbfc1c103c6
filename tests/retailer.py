"""A retailer under a real `cohem serve`, and the faults that can strike one of its days.

Its log grows as the clock is moved, and its prices come from a stand-in for ENTSO-E. Each fault is
a method that takes the morning up to the bid, and returns the alerts that must have been raised.
"""

from contextlib import ExitStack, closing, contextmanager
from datetime import date, timedelta

import pandas as pd
import portfolios
from drills import Drill, webhook
from portfolios import ZONE, moment
from price_services import TOKEN, price_service

from cohem.flows.server import free_port

FIRST_DAY, HISTORY_DAYS, HOUSES, SITES = date(2024, 10, 14), 35, 100, 10
ONE_DAY = timedelta(1)
BRIEF = {"max_rounds": 3, "max_rollouts": 20, "bound_steps": 0}
_PRICES = ("day_ahead", "imbalance_buy", "imbalance_sell")


@contextmanager
def retailer(folder, days, seed=0):
    """One that is serving, on the morning of `FIRST_DAY`, with data for so many days."""
    first, days = str(FIRST_DAY - HISTORY_DAYS * ONE_DAY), HISTORY_DAYS + days + 3
    log = portfolios.sessions_table(ZONE, first, days, HOUSES, seed=seed)
    log["house"] = "site" + (log.house.astype(int) % SITES).astype(str) + "_" + log.house
    hourly = portfolios.prices_table(ZONE, first, days, seed=seed).set_index("start").spot
    prices = hourly.resample("15min").ffill()
    with ExitStack() as stack:
        service, hook = stack.enter_context(price_service(prices)), stack.enter_context(webhook())
        tables = '[[usage]]\nfile = "sessions.csv"\npower_kw = 4\n' + "".join(
            f'[prices.{key}]\nfile = "{key}.csv"\nsource = "entsoe"\narea = "DE-LU"\n'
            f'url = "{service.url}"\n'
            for key in _PRICES
        )
        path = portfolios.write(folder, 'name = "harbour"', tables)
        (folder / "prices.csv").unlink()
        made = stack.enter_context(closing(Retailer(path, hook, log, service)))
        made.begin_day(FIRST_DAY)
        made.serve()
        yield made


class Retailer(Drill):
    def __init__(self, portfolio, hook, sessions, service):
        super().__init__(portfolio, hook)
        self.sessions, self.service, self.prices = sessions, service, service.prices
        self.environment["ENTSOE_API_KEY"] = TOKEN
        self.dask_port, self.dask = free_port(), None

    @property
    def tomorrow(self):
        return self.today + ONE_DAY

    def serve(self):
        settings = [f"--set={key}={value}" for key, value in BRIEF.items()]
        super().serve("--scheduler", f"127.0.0.1:{self.dask_port}", *settings)

    def begin_day(self, today):
        """Whatever failed the day before has been mended overnight."""
        self.today = today
        self.mend()
        self.move_to("09:00")

    def mend(self):
        self.exported, self.published = lambda rows: rows, lambda prices: prices
        self.service.replies.clear()
        (self.folder / "charts").unlink(missing_ok=True)
        if not self.dask or self.dask[0].poll() is not None:
            self.dask = self.start_dask(self.dask_port)

    def publish(self, time):
        """Make the files and the service what they are at this time of today."""
        now = moment(f"{self.today} {time}")
        rows = self.exported(self.sessions[self.sessions.plug_in < now])
        rows.to_csv(self.folder / "export", index=False)
        (self.folder / "export").replace(self.folder / "sessions.csv")
        until = moment(str(self.tomorrow + ONE_DAY * (time >= "13:00")))
        self.service.prices = self.published(self.prices[self.prices.index < until])

    def move_to(self, time):
        self.publish(time)
        self.mark = len(self.said())
        self.set_clock(f"{self.today} {time}")

    def outcome(self, stage, day, patience_ends=None):
        """Wait for `serve` to end a step. If that waits for a file, skip to its patience's end."""
        step, waited = f"The {stage} for {day}", []

        def has_ended():
            said = self.said(self.mark)
            if patience_ends and not waited and "Waiting for the files" in said:
                waited.append(self.set_clock(f"{self.today} {patience_ends}"))
            return f"{step} is in /" in said or f"{step} failed" in said

        self.until(has_ended)

    def bid(self):
        self.move_to("11:00")
        self.outcome("bid", self.tomorrow, "11:30")

    def await_shown(self):
        """A bid that was made without Prefect is shown by a later run."""
        self.until(lambda: self.said(self.mark).count(f"bid for {self.tomorrow} is in /") == 2)

    def none(self):
        self.bid()
        return set()

    def prices_missing(self):
        """The file lost its last days, and the service is down."""
        table = pd.read_csv(path := self.folder / "day_ahead.csv")
        table[: -3 * 96].to_csv(path, index=False)
        self.service.replies += 500 * [(503, {"Retry-After": "3600"}, b"")]
        self.bid()
        return {"fetch", "stand-in"}

    def zeros_for_an_auction(self):
        ends = moment(str(self.tomorrow))
        self.published = lambda prices: prices.where(prices.index < ends, 0)
        self.bid()
        return {"stand-in"}

    def log_a_week_old(self):
        ends = moment(str(self.today - 7 * ONE_DAY))
        self.exported = lambda rows: rows[rows.plug_in < ends]
        self.bid()
        return {"stand-in"}

    def nine_sites_silent(self):
        ends = moment(str(self.today - 4 * ONE_DAY))
        self.exported = lambda rows: rows[(rows.plug_in < ends) | (rows.house < "site1")]
        self.bid()
        return {"stand-in"}

    def log_unreadable(self):
        self.exported = lambda _: pd.DataFrame({"error": ["The export has failed"]})
        self.bid()
        return {"stand-in"}

    def stopped_with_ctrl_c(self, until="11:20"):
        assert self.interrupt() == 0
        self.move_to(until)
        self.serve()
        self.outcome("bid", self.tomorrow)
        return {"missed"}

    def down_until_after_the_gate(self):
        return self.stopped_with_ctrl_c("12:10") | {"late"}

    def serve_killed(self):
        with self.holding() as held:
            self.move_to("11:00")
            orphans = [held(), self.prefect_server()]
            self.serving.kill()
            self.until(lambda: all(map(self.has_ended, orphans)))
        self.serve()
        self.outcome("bid", self.tomorrow)
        return {"missed"}

    def prefect_killed(self):
        with self.holding() as held:
            self.move_to("11:00")
            hung = held()
            self.prefect_server().kill()
            self.until(lambda: self.has_ended(hung))
        self.await_shown()
        return {"prefect", "stand-in"}

    def dask_killed(self, time="11:00"):
        with self.holding() as held:
            self.move_to(time)
            held()
            for process in self.dask:
                process.kill()
                process.wait()
        self.outcome("bid", self.tomorrow)
        return {"stand-in"}

    def charts_fail(self):
        (self.folder / "charts").touch()
        self.bid()
        return {"report"}

    def two_bids_at_once(self):
        with self.holding() as held:
            self.move_to("11:00")
            held()
            second = self.start("bid", self.portfolio, "--direct", "--overwrite")
            self.until(lambda: "wait for another run" in self.said(self.mark))
        self.outcome("bid", self.tomorrow)
        self.until(lambda: second.poll() is not None)
        assert second.returncode == 0
        return {"duplicate"}

    def planning_hangs(self):
        with self.holding() as held:
            self.move_to("11:00")
            held()
            (self.folder / "held").unlink()
            self.set_clock(f"{self.today} 11:41")
            held()
            self.set_clock(f"{self.today} 11:45")
            self.alert("no-bid", "bid", self.tomorrow)
            self.set_clock(f"{self.today} 11:51")
            self.outcome("bid", self.tomorrow)
        self.await_shown()
        return {"no-bid", "stand-in"}


FAULTS = [
    Retailer.prices_missing,
    Retailer.zeros_for_an_auction,
    Retailer.log_a_week_old,
    Retailer.nine_sites_silent,
    Retailer.log_unreadable,
    Retailer.stopped_with_ctrl_c,
    Retailer.down_until_after_the_gate,
    Retailer.serve_killed,
    Retailer.prefect_killed,
    Retailer.dask_killed,
    Retailer.charts_fail,
    Retailer.two_bids_at_once,
    Retailer.planning_hangs,
]
