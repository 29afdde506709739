"""Figures for Prometheus. They are read when they are asked for, so nothing has to keep them up to date."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from protos.wire.framing import Address
from roadnet.errors import InputError

log = logging.getLogger("fleetshift.metrics")


class Figure(NamedTuple):
    """One value of the gauge `fleetshift_NAME`."""

    name: str
    meaning: str
    value: float
    labels: Mapping[str, str] = {}


def expiry_figure(holder: str, expires_at: float) -> Figure:
    meaning = "When a certificate in use expires."
    return Figure("certificate_expiry_timestamp_seconds", meaning, expires_at, {"holder": holder})


@contextmanager
def serving_metrics(address: Address | None, figures: Callable[[], Iterable[Figure]]) -> Iterator[None]:
    """Opens no port without an address."""
    if address is None:
        yield
        return
    from prometheus_client import CollectorRegistry, start_http_server
    from prometheus_client.core import GaugeMetricFamily
    from prometheus_client.registry import Collector

    class Figures(Collector):
        def collect(self) -> Iterable[Any]:
            gauges: dict[str, GaugeMetricFamily] = {}
            for name, meaning, value, labels in figures():
                gauge = gauges.setdefault(name, GaugeMetricFamily(f"fleetshift_{name}", meaning, labels=[*labels]))
                gauge.add_metric([*labels.values()], float(value))
            return gauges.values()

    (registry := CollectorRegistry()).register(Figures())
    try:
        server, _ = start_http_server(address.port, address.host, registry)
    except OSError as error:
        raise InputError(f"--metrics {address}: cannot listen there ({error.strerror}).") from None
    log.info("Metrics are at http://%s/metrics", Address(address.host, server.server_port))
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
