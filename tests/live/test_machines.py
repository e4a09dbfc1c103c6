"""Random requests, cancellations, repeats and restarts, beside a dispatcher that never stops."""

from datetime import UTC, datetime, timedelta
from itertools import count, pairwise

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from cohem import Dispatcher, Request
from cohem.live.plans import OpenPlan

MINUTE = timedelta(minutes=1)


class Dispatching(RuleBasedStateMachine):
    def __init__(self, plan, next_run, state):
        super().__init__()
        self.plan, self.state = plan, state
        self.both = [Dispatcher(plan, state), Dispatcher(plan)]
        for dispatcher in self.both:
            dispatcher.open(next_run)
        self.now = datetime(2025, 3, 1, 18, tzinfo=UTC)
        self.requests, self.lengths, self.due = [], {}, {}
        self.cancelled, self.started, self.restarts = set(), {}, 0

    @rule(
        house=st.sampled_from(["a", "b", "stranger"]),
        minutes=st.integers(1, 200),
        slack=st.integers(-30, 600),
        by_mode=st.booleans(),
    )
    def request(self, house, minutes, slack, by_mode):
        name, figures = str(len(self.requests)), {"energy_kwh": minutes / 10, "power_kw": 6}
        figures["deadline"] = self.now + (minutes + slack) * MINUTE
        if by_mode and house != "stranger":
            figures, minutes, slack = {"mode": "short"}, 120, 360
        request = Request(id=name, house=house, appliance="car", time=self.now, **figures)
        self.requests.append(request)
        self.lengths[name], self.due[name] = minutes * MINUTE, self.now + slack * MINUTE
        for dispatcher in self.both:
            dispatcher.submit(request)

    @precondition(lambda self: self.requests)
    @rule(data=st.data())
    def repeat(self, data):
        self.both[0].submit(data.draw(st.sampled_from(self.requests)))

    @precondition(lambda self: self.requests)
    @rule(data=st.data())
    def cancel(self, data):
        name = data.draw(st.sampled_from(self.requests)).id
        wanted = "started" if name in self.started else "cancelled"
        assert [dispatcher.cancel(name) for dispatcher in self.both] == [wanted] * 2
        if name not in self.started:
            self.cancelled.add(name)

    @precondition(lambda self: self.restarts < len(self.requests) // 3)  # each reads a plan
    @rule()
    def restart(self):
        self.restarts += 1
        self.both[0].close()
        self.both[0] = Dispatcher(self.plan, self.state)

    @rule(minutes=st.sampled_from([0, 1, 7, 30, 60, 200]))
    def advance(self, minutes):
        before, self.now = self.now, self.now + minutes * MINUTE
        restarted, unbroken = (dispatcher.advance(self.now) for dispatcher in self.both)
        assert restarted.planned == unbroken.planned
        new = [[s for s in one.starts if s.id not in self.started] for one in (restarted, unbroken)]
        assert new[0] == new[1]
        for start in restarted.starts:
            if start in new[0]:
                assert before <= start.start <= self.now and start.id not in self.cancelled
                self.check_in_time(start)
            assert self.started.setdefault(start.id, start).start == start.start

    def check_in_time(self, start):
        """A job may be late only if its machine has had no rest since it was asked for."""
        assert start.end - start.start == self.lengths[start.id]
        assert start.late == (start.start > self.due[start.id])
        since, ends = (
            start.start,
            {s.end: s for s in self.started.values() if s.house == start.house},
        )
        while since in ends:
            since = ends[since].start
        assert not start.late or since <= self.requests[int(start.id)].time

    @invariant()
    def no_jobs_overlap(self):
        in_order = sorted(self.started.values(), key=lambda start: (start.house, start.start))
        assert all(a.end <= b.start for a, b in pairwise(in_order) if a.house == b.house)

    def teardown(self):
        try:
            self.advance(minutes=60 * 200)
            self.no_jobs_overlap()
            assert self.started.keys() | self.cancelled == self.due.keys()
        finally:
            for dispatcher in self.both:
                dispatcher.close()


def test_no_deadline_is_missed_and_no_jobs_overlap(days, tmp_path):
    plan, numbers = OpenPlan(days[0]), count()
    run_state_machine_as_test(
        lambda: Dispatching(plan, days[1], tmp_path / f"{next(numbers)}.sqlite"),
        settings=settings(max_examples=30, deadline=None, derandomize=True, database=None),
    )
