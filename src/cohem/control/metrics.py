"""What Prometheus reads."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

GAUGES = {
    "chargers": "Chargers that are enrolled.",
    "chargers_online": "Chargers that are connected.",
    "chargers_in_trouble": "Chargers that refuse or ignore their profile, or report a fault.",
    "cars_plugged_in": "Open sessions.",
    "cars_waiting": "Cars that are held back.",
    "cars_at_risk": "Cars that may not be charged in time.",
    "load_kw": "The chargers' power, by their latest meter values.",
    "purchase_kw": "What was bought for this slot, less the forecast base load.",
    "schedule_seconds_left": "Until the last schedule ends. At 0, everything starts on request.",
}


class ServiceMetrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.gauges = {
            name: Gauge(f"cohem_{name}", meaning, registry=registry)
            for name, meaning in GAUGES.items()
        }
        self.messages, self.profiles, self.fallbacks, self.refusals = (
            Counter(f"cohem_{name}", meaning, registry=registry)
            for name, meaning in (
                ("ocpp_messages", "Chargers' calls that were answered."),
                ("profiles", "Charging profiles that were accepted."),
                ("fallbacks", "Decisions that failed, or that the stored policy made."),
                ("refusals", "Calls and handshakes with a missing or wrong secret."),
            )
        )
        self.decision_seconds = Histogram(
            "cohem_decision_seconds", "How long a slot's decision takes.", registry=registry
        )
