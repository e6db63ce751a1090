"""The API, put together."""

from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi_offline import FastAPIOffline

from app.accounts.routes import accounts, cells, jobs, people
from app.accounts.routes.access import require_credentials
from app.accounts.routes.password_line import PasswordLine
from app.accounts.services.logins import Logins
from app.calculators.routes import calculators
from app.community.routes import allocation, communities, documents, files, meters, statements, views
from app.console import site, visits
from app.core.database import OUTAGES, Database
from app.core.disks import Disks
from app.core.errors import Refusal
from app.core.http import gate, health, openapi, problems
from app.core.http.arrivals import Arrivals
from app.core.http.endpoints import path_of
from app.core.http.quiet import QuietPolls
from app.core.http.rates import Rates, address_of
from app.core.http.turns import Turns
from app.core.settings import Settings
from app.delivery.routes import delivery, verification
from app.links import routes as links
from app.market.routes import bidding, clearing, congestions, overview
from app.openadr import routes as openadr
from app.operation import groups
from app.operation import routes as operation
from app.operation.metrics import RequestTimes
from app.outgoing.guard import Guard
from app.pricing.routes import pricing
from app.privacy import routes as privacy

_DESCRIPTION = """
A local flexibility market: a grid operator (VNB) posts a congestion, bidders bid, and the platform clears
by price per effect. The service also allocates, audits, prices and bills energy communities.

The operations are grouped by role. The four groups called *Start* have all that a newcomer needs.

**From an invitation to a result.** The examples fit together; only replace their UUIDs with those you got.
To change role, open *Authorize*, log out, and log in again.

1. *Authorize* with the operator's token (under **token**), and `POST /AuthentifizierungsDaten`.
2. `POST /VnbDaten` with that `uuid` as `vnbUuid`.
3. As `netz-nord` (under **login**): `POST /NetzzellenDaten`.
4. Logged out: `POST /BieterDaten` with the connection's `berechtigungUuid`.
5. As `netz-nord`: `POST /NetzengpassDaten`. Its first example is a cascade, with no deadline to wait for.
6. As `windpark`: `GET /Ausschreibungen`, then `POST /Gebote` with the tender's UUIDs.
7. As `netz-nord`: `GET /ClearingErgebnisse`, then `POST /ClearingBewertungen`.
8. As either: `GET /AusschreibungsErgebnisse`.

When an award's interval has come, the VNB calls with `POST /FlexibilitaetsAbrufe`. After it the bidder sends
`POST /Erfuellungsnachweise`, and both read `GET /Abrechnungen`.

**From an EDA report to statements.** Invite with `rolle` `GEMEINSCHAFT` and make the account as in step 2.
Then `POST /Gemeinschaften/Import` the report, and `POST /Gemeinschaften/{gemeinschaftUuid}/Abrechnungen`.

Times are ISO 8601 and UTC unless they have an offset. Money is a decimal string in EUR. Power is a change
against the schedule with the generator sign: negative is less feed-in or more load.
"""


async def _identify_caller(request: Request) -> object | None:
    """Whom the rate limit counts this request for. None is a stranger, who is counted by address."""
    path = path_of(request.scope)
    try:
        if path == "/" or path.startswith("/console"):
            account = await visits.logged_in(request)
            return account.id if account else None
        is_login = path == "/token" or (path.startswith(openadr.PREFIX) and path.endswith(openadr.TOKEN_PATH))
        if is_login or "authorization" not in request.headers:  # an OAuth client sends its own name
            return None
        return ("scraper",) if operation.is_scraper(request) else (await require_credentials(request)).id
    except OUTAGES:
        return "unchecked", address_of(request.scope)  # it is to get its 503, and not a stranger's 429
    except Refusal:
        return None


def attach(app: FastAPI, settings: Settings, database: Database) -> None:
    """Give the app what it serves from."""
    app.state.settings = settings
    app.state.database = database
    app.state.arrivals = Arrivals(database, settings.waiting_polls)
    app.state.quiet_polls = QuietPolls(database)
    app.state.rates = Rates(settings.requests_per_second, settings.strangers_per_second)
    app.state.request_times = RequestTimes()
    app.state.logins = PasswordLine(Logins(database))
    app.state.turns = Turns()
    app.state.disks = Disks(database)
    app.state.guard = Guard(settings.outbound_allow)


def create_app() -> FastAPI:
    app = FastAPIOffline(
        title="vfh-platform",
        version=version("vfh-platform"),
        description=_DESCRIPTION,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={
            "url": groups.DOCUMENT,
            "tryItOutEnabled": True,
            "validatorUrl": None,
            "defaultModelsExpandDepth": 0,
        },
    )
    app.state.require_credentials = require_credentials
    app.state.identify_caller = _identify_caller
    market, community = (
        (congestions, overview, bidding, clearing, delivery, verification),
        (allocation, meters, files, communities, views, statements, documents),
    )
    others = (pricing, calculators, jobs, people, links, privacy, operation, health, openadr)
    for module in (accounts, cells, *market, *community, *others):
        app.include_router(module.router)
    site.install(app)
    problems.install(app)
    gate.install(app)
    openapi.install(app)
    groups.install(app)
    return app
