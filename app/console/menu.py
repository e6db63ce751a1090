"""Each role's pages, as (path, English, German). The first is its home."""

from app.accounts.model import Role

_COMMUNITIES = ("/console/communities", "Communities", "Gemeinschaften")
_SIMULTANEITY = ("/console/calculators/simultaneity", "Simultaneity", "Gleichzeitigkeit")
_TENDENCY = ("/console/calculators/tendency", "Profitability", "Wirtschaftlichkeit")

MENU: dict[Role | None, tuple[tuple[str, str, str], ...]] = {
    Role.VNB: (
        ("/console/lights", "Traffic light", "Netzampel"),
        ("/console/congestions", "Congestions", "Engpässe"),
        ("/console/tenders", "Inbox", "Eingang"),
        ("/console/cells", "Cells", "Netzzellen"),
        ("/console/statement", "Statement", "Abrechnung"),
        _COMMUNITIES,
        _SIMULTANEITY,
        _TENDENCY,
    ),
    Role.BIDDER: (
        ("/console/tenders", "Tenders", "Ausschreibungen"),
        ("/console/awards", "Awards and calls", "Zuschläge und Abrufe"),
        ("/console/schedules", "Schedules", "Fahrpläne"),
        ("/console/prices", "Price history", "Preisverlauf"),
        ("/console/statement", "Earnings", "Erlöse"),
        ("/console/account/tokens", "API tokens", "API-Token"),
        _TENDENCY,
    ),
    Role.COMMUNITY: (
        _COMMUNITIES,
        ("/console/calculators/town", "Prices for a town", "Preise für einen Ort"),
        _SIMULTANEITY,
        _TENDENCY,
    ),
    Role.OPERATOR: (
        ("/console/operation", "Operation", "Betrieb"),
        ("/console/accounts", "Accounts", "Konten"),
        ("/console/invitations", "Invitations", "Einladungen"),
        ("/console/statement", "Fees", "Gebühren"),
    ),
}
