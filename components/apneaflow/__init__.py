"""Train, evaluate and release sleep-apnea models, and score a night."""

from apneaflow.shared.telemetry import turn_telemetry_off

turn_telemetry_off()
