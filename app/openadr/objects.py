"""Cells, bidders, connections and orders as OpenADR's programs, VENs, resources and events."""

from collections import defaultdict
from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import uuid5

from app.accounts.model import Account
from app.accounts.services import bidders
from app.core.clock import iso
from app.core.database import Tx
from app.openadr import events
from app.openadr.events import Event
from app.openadr.schemas import Search, iso_duration

Json = dict[str, Any]
SETPOINT, ACTUAL, SCHEDULE, UNIT = "DISPATCH_SETPOINT_RELATIVE", "DEMAND", "BASELINE", "KW"
_DESCRIPTOR = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": SETPOINT, "units": UNIT}


class Version(StrEnum):
    V3_0 = "3.0.1"
    V3_1 = "3.1.0"


def head(kind: str, object_id: object, created_at: datetime, changed_at: datetime | None = None) -> Json:
    return {
        "id": str(object_id),
        "objectType": kind,
        "createdDateTime": iso(created_at),
        "modificationDateTime": iso(changed_at or created_at),
    }


def _targets(version: Version, connection_ids: list[str]) -> list[Any]:
    return (
        connection_ids if version is Version.V3_1 else [{"type": "RESOURCE_NAME", "values": connection_ids}]
    )


def programs(tx: Tx, account: Account, version: Version, search: Search) -> list[Json]:
    bidder, by_cell = bidders.get(tx, account, account.id), defaultdict(list)
    for connection in bidder.connections:
        by_cell[connection.cell_id].append(connection.id)
    return [
        head("PROGRAM", cell_id, bidder.created_at)
        | {
            "programName": str(cell_id),
            "payloadDescriptors": [_DESCRIPTOR],
            "targets": _targets(version, held),
        }
        for cell_id, held in by_cell.items()
        if search.is_targeted(held)
    ]


def vens(tx: Tx, account: Account, _version: Version, search: Search) -> list[Json]:
    bidder = bidders.get(tx, account, account.id)
    held = [connection.id for connection in bidder.connections]
    if search.ven_name not in (None, bidder.username) or not search.is_targeted(held):
        return []
    own = {"venName": bidder.username, "clientID": account.username, "targets": held}
    return [head("VEN", bidder.id, bidder.created_at) | own]


def resources(tx: Tx, account: Account, _version: Version, search: Search) -> list[Json]:
    bidder = bidders.get(tx, account, account.id)
    return [
        head("RESOURCE", uuid5(held.cell_id, held.id), bidder.created_at)
        | {
            "resourceName": held.id,
            "venID": str(bidder.id),
            "clientID": account.username,
            "targets": [held.id],
        }
        for held in bidder.connections
        if search.resource_name in (None, held.id)
        and search.ven_id in (None, str(bidder.id))
        and search.is_targeted([held.id])
    ]


def event_object(event: Event, version: Version) -> Json:
    """OpenADR counts consumption as positive, so the power changes its sign."""
    period = {"start": iso(event.start), "duration": iso_duration(event.end - event.start)}
    payload = {"type": SETPOINT, "values": [-event.p_w / 1000]}
    return head("EVENT", event.id, event.created_at, event.changed_at) | {
        "programID": str(event.cell_id),
        "eventName": f"{event.connection_id} {iso(event.start)}",
        "targets": _targets(version, [event.connection_id]),
        "payloadDescriptors": [_DESCRIPTOR],
        "reportDescriptors": [
            {"payloadType": kind, "readingType": "MEAN", "units": UNIT} for kind in (ACTUAL, SCHEDULE)
        ],
        "intervalPeriod": period,
        "intervals": [{"id": 0, "intervalPeriod": period, "payloads": [payload]}],
    }


def event_objects(tx: Tx, account: Account, version: Version, search: Search) -> list[Json]:
    """`active` leaves out the events that are over."""
    return [
        event_object(event, version)
        for event in events.list_events(tx, account.id)
        if search.program_id in (None, str(event.cell_id))
        and search.is_targeted([event.connection_id])
        and not (search.active and event.end <= tx.now())
    ]
