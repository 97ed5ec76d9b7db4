"""Examples for the OpenAPI document that belong to no model of the service."""

from typing import Any

PATH_EXAMPLES = {"network": "lab", "ap": "ap7", "user": "u1"}

SCHEMA_EXAMPLES: dict[str, Any] = {
    "Snapshot": {
        "format": "cellweave.snapshot/1",
        "packet_bits": 12000,
        "bands": [{"id": "main", "bandwidth_hz": 20000000}],
        "aps": [{"id": "ap7", "max_power_dbm": 20}],
        "users": [{"id": "u1", "demand_bps": 2000000, "noise_dbm": -94, "rx_dbm": {"ap7": -58}}],
    },
    "Problem": {
        "type": "about:blank",
        "title": "Not Found",
        "status": 404,
        "detail": "there is no network 'lab'; create it with PUT first",
    },
}
