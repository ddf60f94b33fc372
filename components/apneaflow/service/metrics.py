"""What `/metrics` tells Prometheus. Each replica counts its own."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "apneaflow_requests",
            "Requests that were answered.",
            ["method", "route", "status"],
            registry=registry,
        )
        self.latency = Histogram(
            "apneaflow_request_seconds",
            "From a request's first byte to its answer's last.",
            ["method", "route"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.outcomes = Counter(
            "apneaflow_nights",
            "Nights by outcome: scored, unscorable, error, lost with a worker, or skipped.",
            ["role", "model", "outcome"],
            registry=registry,
        )
        self.queue = Gauge(
            "apneaflow_queue",
            "What waits: `requests` in flight, `jobs` for a worker, and the store's `nights`.",
            ["of"],
            registry=registry,
        )
        self.workers = Gauge("apneaflow_workers", "Worker processes.", ["state"], registry=registry)
        self.model = Gauge(
            "apneaflow_model_info", "The models in service.", ["role", "model"], registry=registry
        )
        self.model_damaged = Gauge(
            "apneaflow_model_damaged",
            "1 while a release cannot be opened, and the one before stays in service.",
            ["role"],
            registry=registry,
        )
