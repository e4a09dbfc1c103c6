"""Tell people what needs them, through Apprise.

Each alert is also a file in `alerts/` among the days. That keeps a repeated fault from being told
twice, and lets one that could not be delivered be sent again.
"""

import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Any

from cohem import wall_clock
from cohem.errors import InputError
from cohem.model.grid import utc_text
from cohem.portfolio.series import DAY
from cohem.report.wording import printable
from cohem.store.folders import write_file

URLS_VARIABLE, ALERTS_FOLDER = "COHEM_ALERT_URLS", "alerts"
FORMAT_VERSION = 1


class Alert(StrEnum):
    """Each is a heading in the manual's page on alerts."""

    FAILED = "failed"
    NO_BID = "no-bid"
    LATE = "late"
    STAND_IN = "stand-in"
    UNUSUAL = "unusual"
    INPUTS = "inputs"
    FETCH = "fetch"
    MISSED = "missed"
    PREFECT = "prefect"
    REPORT = "report"
    DUPLICATE = "duplicate"
    TEST = "test"


_URGENT = (Alert.FAILED, Alert.NO_BID, Alert.LATE)


@dataclass(frozen=True)
class Notifier:
    """The alerts of one portfolio. Nothing that goes wrong in sending is raised: it is `warn`ed.

    With no address to tell, an alert leaves a file only if it `always_stores`.
    """

    name: str
    given_urls: tuple[str, ...]
    days: Path
    warn: Callable[[str], None]
    always_stores: bool = False

    @property
    def urls(self) -> list[str]:
        """A plain web address stands for a webhook that takes JSON."""
        urls = [*self.given_urls, *os.environ.get(URLS_VARIABLE, "").split()]
        return [re.sub(r"^http(s?)://", r"json\1://", url) for url in urls]

    def check(self) -> None:
        """Refuse an address that Apprise cannot use. It may hold a token, so it is not shown."""
        for number, url in enumerate(self.urls, 1):
            if not _apprise(url):
                own = number <= len(self.given_urls)
                raise InputError(
                    "alerts.urls" if own else URLS_VARIABLE,
                    f"address {number if own else number - len(self.given_urls)} is not one that "
                    "Apprise knows; give a webhook's https://..., or mailtos://..., slack://... or "
                    "another from its documentation",
                )

    def send(self, alert: Alert, day: date, step: str, text: str, once: bool = False) -> None:
        """With `once`, nothing is sent if the same alert has gone out for this day and step."""
        path = _path(self.days, alert, day, step)
        if not (self.urls or self.always_stores) or (once and os.access(path, os.F_OK)):
            return
        now = wall_clock.now()
        lines = "\n".join(map(printable, text.splitlines()))
        self._deliver(
            path,
            {
                "format": "cohem alert",
                "format_version": FORMAT_VERSION,
                "alert": alert,
                "title": printable(f"cohem {self.name}: {alert} ({step} {day})"),
                "text": f'{lines}\nRaised at {utc_text(now)}. See "{alert}" under Alerts in the '
                "manual.",
                "raised_second": now,
                "delivered": False,
            },
        )

    def send_again(self) -> None:
        """Try those of the last day that could not be delivered."""
        for path in sorted((self.days / ALERTS_FOLDER).glob("*.json")) if self.urls else ():
            with suppress(OSError, ValueError, KeyError, TypeError):
                stored = json.loads(path.read_bytes())
                if not stored["delivered"] and wall_clock.now() - stored["raised_second"] < DAY:
                    self._deliver(path, stored)

    def undelivered(self, alert: Alert, title: str, text: str) -> list[int]:
        """Send a message, and give the numbers of the addresses that did not take it."""
        kind = "failure" if alert in _URGENT else "warning"
        failed = []
        for number, url in enumerate(self.urls, 1):
            try:
                sent = _apprise(url).notify(text, title, notify_type=kind, body_format="text")
            except Exception:  # whatever a service's plugin raises, the step goes on
                sent = False
            failed += [] if sent else [number]
        return failed

    def _deliver(self, path: Path, stored: dict[str, Any]) -> None:
        failed = self.undelivered(stored["alert"], stored["title"], stored["text"])
        if failed:
            self.warn(f"{stored['title']}: not delivered to address {', '.join(map(str, failed))}.")
        # One address is enough: sending again would repeat the alert to those that took it.
        stored["delivered"] = len(failed) < len(self.urls)
        # A full disk is a fault to be told of, and must not stop the telling.
        with suppress(OSError, InputError):
            write_file(path, json.dumps(stored, indent=2) + "\n")


def stored_failure(days: Path, day: date, step: str) -> str | None:
    """What was said when this step failed, if it has."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(_path(days, Alert.FAILED, day, step).read_bytes())
        return str(stored["text"]).rpartition("\n")[0]
    return None


def _path(days: Path, alert: Alert, day: date, step: str) -> Path:
    return days / ALERTS_FOLDER / f"{day}-{step}-{alert}.json"


def _apprise(url: str) -> Any:
    import logging

    from apprise import Apprise, AppriseAsset

    # Its messages quote addresses.
    logging.getLogger("apprise").disabled = True
    return Apprise(url, asset=AppriseAsset(app_id="cohem", image_url_mask="", image_url_logo=""))
