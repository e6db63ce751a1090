"""What the pages call cells and connections."""

from functools import cached_property
from uuid import UUID

from app.accounts.model import Account
from app.accounts.services import cells
from app.core.database import Database


class Names:
    """They are read when a page first needs one."""

    def __init__(self, database: Database, account: Account) -> None:
        self._database, self._account = database, account

    @cached_property
    def _cells(self) -> dict[UUID, str]:
        with self._database.read() as tx:
            return cells.cell_names(tx, self._account)

    @cached_property
    def _connections(self) -> dict[tuple[UUID, str], str]:
        with self._database.read() as tx:
            return cells.connection_names(tx, self._account)

    def cell(self, cell_id: UUID) -> str:
        """Without a name, the beginning of its id."""
        return self._cells.get(cell_id) or str(cell_id)[:8]

    def connection(self, cell_id: UUID, connection_id: str) -> str:
        name = self._connections.get((cell_id, connection_id))
        return f"{name} ({connection_id})" if name else connection_id
