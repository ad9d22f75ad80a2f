"""Sends three rounds of metrics with the stock Python SDK, set up by the OTEL_* variables alone."""

import importlib
import sys

from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader

exporters = importlib.import_module(f"opentelemetry.exporter.otlp.proto.{sys.argv[1]}.metric_exporter")
provider = MeterProvider([PeriodicExportingMetricReader(exporters.OTLPMetricExporter())])
meter = provider.get_meter("test")
orders = meter.create_counter("orders")
latency = meter.create_histogram("latency")
temperature = meter.create_gauge("temperature")

for turn in (1, 2, 3):
    orders.add(2**40 + turn, {"paid": True, "shelf": 7, "by": "Zoë"})
    latency.record(turn * 4)
    temperature.set(20.5 - turn)
    provider.force_flush()
provider.shutdown()
