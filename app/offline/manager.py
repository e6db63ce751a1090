"""A manager without a server, so that the commands use the same services as the API."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.schemas.accounts import Credentials
from app.accounts.services import accounts
from app.accounts.tables import accounts as account_table
from app.community.engine.timeline import day_of
from app.community.schemas.communities import CommunityChange, CommunityIn
from app.community.schemas.uploads import FileIn, ImportIn, MeterFileIn
from app.community.services import communities, imports, metering_points, meters
from app.core import schema
from app.core.database import Database, Tx
from app.core.errors import BadInput
from app.core.jobs.calculation import Calculation, Task
from app.core.wire import Page
from app.formats.model import Direction
from app.formats.reading import read_file
from app.formats.sheets import Sheet
from app.messages import Message


class Manager:
    """A manager's account in a database of its own."""

    def __init__(self, tx: Tx) -> None:
        """It goes on with the account that the database has, if there is one."""
        self.tx, self.warnings = tx, list[str]()
        known_id = tx.scalar(sa.select(account_table.c.id).where(account_table.c.role == Role.COMMUNITY))
        self.id: UUID = known_id or uuid4()
        if not known_id:
            credentials = Credentials.model_construct(username="you", password="")
            accounts.create(tx, Account(self.id, Role.COMMUNITY), credentials, "")

    def do(self, calculation: Calculation[Any], form: dict[str, Any]) -> Any:
        task = Task[Any](owner_id=self.id, order=calculation.order_type.model_validate(form))
        assert calculation.store
        result = calculation.compute(self.tx, task, lambda _: None)
        answer = json.loads(calculation.store(self.tx, task, result))
        self.warnings += answer["warnungen"]
        return answer

    def add(
        self, path: Path, direction: Direction | None, form: dict[str, Any], sheets: list[Sheet] | None = None
    ) -> None:
        file = FileIn.model_validate(form := form | {"datei": path.read_bytes()})
        reading = read_file(file.content, file.hints(), sheets)
        if reading.report or reading.members:
            named = form | {"name": "Gemeinschaft", "typ": None if reading.members else "EEG"}
            task = Task[ImportIn](owner_id=self.id, order=ImportIn.model_validate(named))
            prepared = imports.prepare(self.tx, self.id, reading, file.hints().zone)
            self.warnings += imports.store(self.tx, task, prepared).warnings
            return
        known = metering_points.known_points(self.tx, self.id)
        if not direction and any(
            not s.direction and not any((s.point_id, d) in known for d in Direction) for s in reading.series
        ):
            raise BadInput(Message("command-needs-direction"))
        unnamed = any(series.point_id is None for series in reading.series)
        named = form | {"richtung": direction, "zaehlpunktId": path.stem if unnamed else None}
        upload = Task[MeterFileIn](owner_id=self.id, order=MeterFileIn.model_validate(named))
        meters.store(self.tx, self.id, meters.completed(self.tx, upload, reading).series)
        self.warnings += reading.warnings

    def community(self, zone: ZoneInfo, key: str | None) -> UUID:
        """The one of a report or member list; else all points together."""
        if existing := communities.list_communities(self.tx, self.id, Page.model_validate({})):
            change = CommunityChange.model_validate({"verteilung": key})
            return communities.change(self.tx, self.id, existing[0].id, change).id
        entries = [
            {
                "zaehlpunktId": row.point_id,
                "richtung": row.direction,
                "gueltigAb": day_of(row.first_step, zone),
            }
            for row in metering_points.known_points(self.tx, self.id).values()
        ]
        body = {"name": "Gemeinschaft", "typ": "EEG", "verteilung": key or "DYNAMISCH", "zeitzone": zone.key}
        return communities.create(
            self.tx, self.id, CommunityIn.model_validate(body | {"teilnahmen": entries})
        ).id


@contextmanager
def manager_in(file: Path) -> Iterator[Manager]:
    """All that is done with it is one transaction."""
    with closing(Database(f"sqlite:///{file}")) as database:
        schema.migrate(database)
        with database.write() as tx:
            yield Manager(tx)


@contextmanager
def temporary_manager() -> Iterator[Manager]:
    with tempfile.TemporaryDirectory() as folder, manager_in(Path(folder, "vfh.db")) as manager:
        yield manager
