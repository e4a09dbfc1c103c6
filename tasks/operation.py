"""A daily step in the Prefect UI."""

from typing import Any

from prefect import State
from prefect.states import Completed, Failed

from cohem.operation.alerts import Alert
from cohem.operation.driver import DailyRun
from cohem.operation.records import Stage
from cohem.operation.summary import step_chart_svg, step_summary
from cohem.planning.steps import BID_FILE
from cohem.report.summary import Summary
from cohem.tasks.artifacts import optional, publish, publish_bid, publish_chart


def publish_step(run: DailyRun) -> Summary | None:
    """The step's summary, chart and bid as artifacts. One that fails does not cost the others."""
    summary, kind = None, run.stage if run.stage is Stage.SETTLEMENT else "plan"
    with optional("The summary"):
        summary = step_summary(run.folder, run.stage)
        publish(kind, summary, None, run.folder)
    with optional("The chart"):
        publish_chart(kind, step_chart_svg(run.folder, run.stage))
    if run.stage is Stage.BID:
        with optional("The bid's table"):
            publish_bid(run.records.slots(run.day, run.stage, BID_FILE), run.rules.timezone)
    return summary


def final_state(run: DailyRun, summary: Summary | None) -> State[Any]:
    """A run is plainly "Completed" only if its result is the usual one, made in time."""
    alerts = run.records.record(run.day, run.stage).get("alerts", {})
    message = " ".join(alerts.values()) or None
    if Alert.LATE in alerts:
        return Failed(name="AfterGate", message=message)
    name = "StandIn" if Alert.STAND_IN in alerts else "NeedsReview" if alerts else "Completed"
    return Completed(name=name, message=message, data=summary)
