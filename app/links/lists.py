"""The lists that an account can poll, by the names of their routes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from app.accounts.model import Account, Role
from app.accounts.services import cells
from app.community.services import communities, metering_points, prices
from app.core.database import Tx
from app.core.jobs import queue
from app.core.wire import Page
from app.delivery.schemas.messages import MessagePage
from app.delivery.services import calls, readings, schedules
from app.delivery.services import meters as delivery_meters
from app.market.schemas.clearings import ClearingPage
from app.market.schemas.common import TenderFilter
from app.market.schemas.results import ResultPage
from app.market.schemas.tenders import TenderPage
from app.market.services import bids, congestions, forwardings, results, tenders, verdicts

LIVE_VALUES = "MomentanDaten"
_VNB, _PARTICIPANTS, _MANAGERS = (Role.VNB,), (Role.BIDDER, Role.VNB), (Role.VNB, Role.COMMUNITY)


@dataclass(frozen=True)
class PolledList:
    roles: tuple[Role, ...]
    query: Callable[[Tx, Account, Any], Sequence[Any]]
    page: type[Page] = Page

    def read(self, tx: Tx, account: Account, after: datetime | None, limit: int) -> Sequence[Any]:
        """Oldest first, and one more than `limit` if there is one."""
        return self.query(tx, account, self.page.model_validate({"afterCreationTime": after, "limit": limit}))


def _by_owner(query: Callable[..., Sequence[Any]]) -> Callable[[Tx, Account, Page], Sequence[Any]]:
    return lambda tx, account, page: query(tx, account.id, page)


LISTS = {
    "Ausschreibungen": PolledList(_PARTICIPANTS, tenders.list_tenders, TenderPage),
    "AusschreibungsErgebnisse": PolledList(_PARTICIPANTS, results.list_results, ResultPage),
    "FlexibilitaetsAbrufe": PolledList(_PARTICIPANTS, calls.list_calls, MessagePage),
    "Gebote": PolledList(_PARTICIPANTS, bids.list_bids, TenderFilter),
    LIVE_VALUES: PolledList(_PARTICIPANTS, readings.list_live_values, MessagePage),
    "Erfuellungsnachweise": PolledList(_PARTICIPANTS, readings.list_proofs, MessagePage),
    "Fahrplaene": PolledList(_PARTICIPANTS, schedules.list_schedules, MessagePage),
    "Zaehlwerte": PolledList(_PARTICIPANTS, delivery_meters.list_meter_values, MessagePage),
    "ClearingErgebnisse": PolledList(_VNB, verdicts.list_clearings, ClearingPage),
    "NetzengpassDaten": PolledList(_VNB, congestions.list_congestions),
    "AusschreibungsWeitergaben": PolledList(_VNB, forwardings.list_forwardings),
    "NetzzellenDaten": PolledList(_VNB, cells.list_cells),
    "Gemeinschaften": PolledList(_MANAGERS, _by_owner(communities.list_communities)),
    "Zaehlpunkte": PolledList(_MANAGERS, _by_owner(metering_points.list_points)),
    "Boersenpreise": PolledList(_MANAGERS, _by_owner(prices.list_prices)),
    "Auftraege": PolledList((*_PARTICIPANTS, Role.COMMUNITY), _by_owner(queue.list_jobs)),
}


def names_for(role: Role) -> list[str]:
    return [name for name, polled in LISTS.items() if role in polled.roles]
