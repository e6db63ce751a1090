"""A whole account as a ZIP archive: what its own routes would answer, a JSON object to a line.

It is written while it is sent, and holds no connection in between, so an account can be of any size.
"""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from app.accounts.model import Account, Role
from app.accounts.services import accounts, bidders, people, tokens, trails
from app.community.schemas.documents import DocumentPage
from app.community.services import billings, communities, documents, kept_audits, metering_points
from app.core.database import Database, Tx
from app.core.jobs.calculation import Format
from app.core.wire import Out, Page
from app.links import services as links
from app.links.lists import LISTS, names_for
from app.market.services import congestions
from app.privacy import exports

_PAGE_ITEMS = 100
Lines = Iterator[Out | bytes]


class _Contents:
    def __init__(self, database: Database, account: Account) -> None:
        self._database, self._account = database, account

    def files(self) -> Iterator[tuple[str, Lines]]:
        account, role = self._account, self._account.role
        yield "Konto", self._once(lambda tx: [accounts.describe(tx, account)])
        yield "Personen", self._once(lambda tx: people.list_people(tx, account.id))
        yield "ApiTokens", self._all(tokens.list_api_tokens, account)
        yield "Protokoll", self._all(trails.list_entries, account.id)
        yield "Webhooks", self._all(links.list_webhooks, account)
        if role is Role.VNB:
            yield "VnbDaten", self._once(lambda tx: [accounts.get_vnb(tx, account, account.id)])
        if role is not Role.COMMUNITY:
            yield "BieterDaten", self._once(lambda tx: [bidders.get(tx, account, account.id)])
            yield "Benachrichtigungen", self._once(lambda tx: links.list_notifications(tx, account))
        # These lists have only summaries, and the archive gets the whole of each item.
        in_full = {
            "NetzengpassDaten": self._congestions,
            "Gemeinschaften": self._communities,
            "Zaehlpunkte": self._points,
        }
        for name in names_for(role):
            if name in in_full:
                yield name, in_full[name]()
            else:
                yield name, self._all(LISTS[name].query, account, page=LISTS[name].page)
        if role is not Role.BIDDER:
            yield "Abrechnungen", self._billings()
            yield "Belege", self._documents()
            yield "Pruefungen", self._audits()

    def _read(self, query: Callable[..., Any], *arguments: object) -> Any:
        with self._database.read() as tx:
            return query(tx, *arguments)

    def _once(self, query: Callable[[Tx], Sequence[Out]]) -> Lines:
        yield from self._read(query)

    def _all(self, query: Callable[..., Any], *owner: object, page: type[Page] = Page) -> Iterator[Any]:
        """A list, page by page."""
        asked = page.model_validate({"limit": _PAGE_ITEMS})
        while items := self._read(query, *owner, asked):
            yield from items
            asked = asked.model_copy(update={"after": items[-1].created_at})

    def _congestions(self) -> Lines:
        for summary in self._all(congestions.list_congestions, self._account):
            yield self._read(congestions.get, self._account, summary.id)

    def _communities(self) -> Lines:
        for summary in self._all(communities.list_communities, self._account.id):
            yield self._read(communities.get, self._account.id, summary.id)

    def _billings(self) -> Lines:
        owner_id = self._account.id
        for community in self._all(communities.list_communities, owner_id):
            for summary in self._all(billings.list_billings, owner_id, community.id):
                yield self._read(billings.get, owner_id, community.id, summary.id, Format.JSON, None)

    def _documents(self) -> Lines:
        owner_id = self._account.id
        for community in self._all(communities.list_communities, owner_id):
            for summary in self._all(documents.list_documents, owner_id, community.id, page=DocumentPage):
                yield self._read(documents.get, owner_id, community.id, summary.id)[0]

    def _audits(self) -> Lines:
        owner_id = self._account.id
        for community in self._all(communities.list_communities, owner_id):
            for summary in self._all(kept_audits.list_audits, owner_id, community.id):
                yield self._read(kept_audits.get, owner_id, community.id, summary.id)

    def _points(self) -> Lines:
        for point_id in dict.fromkeys(
            point.point_id for point in self._all(metering_points.list_points, self._account.id)
        ):
            yield self._read(exports.point, self._account.id, point_id)


class _Outlet:
    """A file that `zipfile` writes, and that is emptied as it fills."""

    def __init__(self) -> None:
        self.waiting = bytearray()

    def write(self, data: bytes) -> int:
        self.waiting += data
        return len(data)

    def flush(self) -> None:
        """There is nothing to do until `take`."""

    def take(self) -> bytes:
        taken, self.waiting = bytes(self.waiting), bytearray()
        return taken


def stream(database: Database, account: Account) -> Iterator[bytes]:
    outlet: Any = _Outlet()
    with zipfile.ZipFile(outlet, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, lines in _Contents(database, account).files():
            with archive.open(f"{name}.jsonl", "w", force_zip64=True) as file:
                for line in lines:
                    file.write((line if isinstance(line, bytes) else line.to_json()) + b"\n")
                    if len(outlet.waiting) > 64_000:
                        yield outlet.take()
    yield outlet.take()
