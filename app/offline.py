"""`vfh allocate`, `audit` and `price`: the service's calculations on files, without a server."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

from pydantic import ValidationError
from rich.console import Console

from app.accounts.model import Account, Role
from app.accounts.schemas.accounts import Credentials
from app.accounts.services import accounts
from app.community.engine.timeline import day_of
from app.community.schemas.allocation import AllocationIn, AllocationOut
from app.community.schemas.communities import CommunityChange, CommunityIn
from app.community.schemas.runs import RunIn, RunOut
from app.community.schemas.uploads import FileIn, MeterFileIn
from app.community.services import (
    allocations,
    answers,
    audits,
    communities,
    imports,
    meters,
    prices,
    runs,
    workbooks,
)
from app.core import schema
from app.core.database import Database, Tx
from app.core.errors import BadInput, CannotStart, Refusal
from app.core.jobs.calculation import Calculation, Format, Task
from app.core.paths import sentences
from app.core.wire import In, Page
from app.formats.model import Direction, Hints
from app.formats.reading import read_file
from app.formats.sheets import read_sheets
from app.formats.workbook import is_workbook
from app.pricing.schemas.common import PeersFileIn
from app.pricing.schemas.mechanisms import PricingIn
from app.pricing.services import mechanisms
from app.terminal import print_table

_MOST_ROWS = 20
_PRICES = ("bezugspreisEuroProKwh", "einspeisepreisEuroProKwh")
Source = tuple[Path, Direction | None]
console = Console(highlight=False, markup=False, soft_wrap=True)


@contextmanager
def _about(subject: object, model: type[In] | None = None) -> Iterator[None]:
    """Whatever goes wrong becomes one plain message."""
    try:
        yield
    except Refusal as refusal:
        raise CannotStart(f"{subject}: " + "; ".join(sentences(refusal, model)[:5])) from None
    except ValidationError as error:
        causes = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5])
        raise CannotStart(f"{subject}: {'; '.join(causes)}") from None
    except OSError as error:
        raise CannotStart(f"{subject}: {error.strerror}") from None


def _finish(result: answers.Tabular, warnings: Sequence[str], output: Path | None, zone: ZoneInfo) -> None:
    for warning in warnings:
        console.print(f"Warning: {warning}")
    if output:
        with _about(output):
            output.write_bytes(answers.written(result, Format(output.suffix[1:].lower()), zone))
        console.print(f"Wrote {output}.")


def audit(path: Path, output: Path | None, form: dict[str, Any]) -> None:
    with _about(path):
        file = FileIn.model_validate(form | {"datei": path.read_bytes()})
        zone = file.hints().zone
        result = audits.audit(read_file(file.content, file.hints()), zone)
    rows = (
        (
            f"{d.start.astimezone(zone):%Y-%m-%d %H:%M}",
            d.point_id,
            d.quantity,
            f"{d.reported_kwh:.6f}",
            f"{d.expected_kwh:.6f}",
        )
        for d in result.deviations[:_MOST_ROWS]
    )
    if result.deviations:
        title = "Deviations" + (f", the first {_MOST_ROWS}" if len(result.deviations) > _MOST_ROWS else "")
        print_table(console, title, "Start,Point,Quantity,>Reported kWh,>Computed kWh", rows)
    terms = (
        (
            t.point_id,
            t.direction,
            t.first_day,
            t.last_day,
            "" if t.factor_percent is None else t.factor_percent,
            "" if t.key_percent is None else f"{t.key_percent:.4f}",
        )
        for t in result.terms
    )
    print_table(
        console,
        f"The report's key is {result.distribution}",
        "Point,Direction,From,To,>Factor %,>Key %",
        terms,
    )
    largest = f", by up to {result.max_gap_kwh:.6f} kWh" if result.deviating else ""
    console.print(f"{result.deviating} of {result.checked} quarter hours deviate{largest}.")
    _finish(result, result.warnings, output, zone)


def _json(content: bytes) -> dict[str, Any] | None:
    try:
        request = json.loads(content)
    except (ValueError, RecursionError):
        return None
    return request if isinstance(request, dict) else None


def _request(content: bytes, hints: Hints) -> AllocationOut | None:
    """The allocation, if the file is a whole request: JSON, or the filled-in template."""
    if is_workbook(content):
        sheets = read_sheets(content)
        return workbooks.allocate(sheets, hints) if workbooks.is_template(sheets) else None
    request = _json(content)
    return None if request is None else allocations.allocate(AllocationIn.model_validate(request))


def _print_allocation(result: AllocationOut) -> None:
    sums: dict[tuple[str, str], dict[str, str]] = {}
    for community, point, field, values in result.series():
        sums.setdefault((community or "", point or ""), {})[field] = f"{sum(v for v in values if v == v):.3f}"
    shared = ("anteilKwh", "eigendeckungKwh", "lieferungKwh")
    rows = [(*key, *(own.get(f, "") for f in shared)) for key, own in sums.items() if own.keys() & shared]
    print_table(console, "Shared, in kWh", "Community,Point,>Share,>Own cover,>Delivered", rows)
    left = [
        (p, own.get("restnetzbezugKwh", ""), own.get("ueberschussKwh", ""))
        for (c, p), own in sums.items()
        if not c
    ]
    print_table(console, "Left, in kWh", "Point,>Grid draw,>Surplus", left)
    if result.sequence:
        console.print(f"Served in the order {', '.join(result.sequence)}.")


def _print_run(result: RunOut) -> None:
    fields = (
        "consumption_kwh",
        "cover_kwh",
        "grid_draw_kwh",
        "generation_kwh",
        "delivered_kwh",
        "surplus_kwh",
    )
    rows = (
        (b.member_id or "Total", *(f"{getattr(b, field):.3f}" for field in fields), b.missing)
        for b in (*result.members, result.total)
    )
    header = "Member,>Consumption,>Own cover,>Grid draw,>Generation,>Delivered,>Surplus,>Missing"
    print_table(console, f"{result.first_day} to {result.last_day}, in kWh", header, rows)


class _Manager:
    """A manager's account in a temporary database."""

    def __init__(self, tx: Tx) -> None:
        self.tx, self.id = tx, uuid4()
        self.warnings: list[str] = []
        accounts.create(
            tx, Account(self.id, Role.COMMUNITY), Credentials.model_construct(username="you", password=""), ""
        )

    def do(self, calculation: Calculation[Any], form: dict[str, Any]) -> Any:
        task = Task[Any](owner_id=self.id, order=calculation.order_type.model_validate(form))
        assert calculation.store
        answer = calculation.store(self.tx, task, calculation.compute(self.tx, task, lambda _: None))
        self.warnings += json.loads(answer)["warnungen"]
        return json.loads(answer)

    def add(self, path: Path, direction: Direction | None, form: dict[str, Any]) -> None:
        file = FileIn.model_validate(form := form | {"datei": path.read_bytes()})
        reading = read_file(file.content, file.hints())
        if reading.report or reading.members:
            return self.do(
                imports.IMPORT, form | {"name": "Gemeinschaft", "typ": None if reading.members else "EEG"}
            )
        known = meters.known_points(self.tx, self.id)
        if not direction and any(
            not s.direction and not any((s.point_id, d) in known for d in Direction) for s in reading.series
        ):
            raise BadInput(
                "The file states no direction. Pass it as --consumption FILE or --generation FILE."
            )
        unnamed = any(series.point_id is None for series in reading.series)
        self.do(meters.UPLOAD, form | {"richtung": direction, "zaehlpunktId": path.stem if unnamed else None})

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
            for row in meters.known_points(self.tx, self.id).values()
        ]
        body = {"name": "Gemeinschaft", "typ": "EEG", "verteilung": key or "DYNAMISCH", "zeitzone": zone.key}
        return communities.create(
            self.tx, self.id, CommunityIn.model_validate(body | {"teilnahmen": entries})
        ).id


@contextmanager
def _temporary_manager() -> Iterator[_Manager]:
    with tempfile.TemporaryDirectory() as folder, closing(Database(f"sqlite:///{folder}/vfh.db")) as database:
        schema.migrate(database)
        with database.write() as tx:
            yield _Manager(tx)


def price(
    path: Path, output: Path | None, form: dict[str, Any], given: dict[str, float], spot: Path | None
) -> None:
    """With `spot`, the given prices are added to that file's."""
    with _temporary_manager() as manager:
        fields: dict[str, Any] = dict(given)
        if spot:
            with _about(spot):
                prices_id = manager.do(prices.UPLOAD, form | {"datei": spot.read_bytes()})["preisreiheUuid"]
            fields = {
                name: {"euroProKwh": given.get(name, 0), "preisreiheUuid": prices_id} for name in _PRICES
            }
        with _about(path, PricingIn):
            if (request := _json(content := path.read_bytes())) is not None:
                order: In = PricingIn.model_validate(request | fields | {"mechanismus": None})
            elif len(fields) < 2:
                raise BadInput("A table needs both prices: pass --retail and --export, in EUR per kWh.")
            else:
                hints = {name: value for name, value in form.items() if name != "gebotszone"}
                order = PeersFileIn.model_validate(hints | {"datei": content, "anfrage": json.dumps(fields)})
            run = mechanisms.METHOD.on_file if request is None else mechanisms.METHOD.on_request
            result, peers = run(manager.tx, Task[Any](owner_id=manager.id, order=order), lambda _: None)
    bills = zip(result.members, *(own.members for own in result.comparison), strict=True)
    rows = [
        (m.id, f"{m.bought_kwh:.3f}", f"{m.sold_kwh:.3f}", m.alone_eur, *(b.bill_eur for b in own))
        for m, *own in bills
    ]
    rows.append(("Total", "", "", result.alone_eur, *[result.grid_bill_eur] * 3))
    print_table(
        console,
        "Bills in EUR; negative is a credit",
        "Member,>Needs kWh,>Offers kWh,>Alone,>SDR,>MMR,>BS",
        rows,
    )
    _finish(result, [*manager.warnings, *result.warnings], output, peers.zone)


def allocate(
    sources: Sequence[Source], output: Path | None, form: dict[str, Any], key: str | None, run: dict[str, Any]
) -> None:
    with _about(sources[0][0], AllocationIn):
        hints = FileIn.model_validate(form | {"datei": b""}).hints()
        result = _request(sources[0][0].read_bytes(), hints) if len(sources) == 1 else None
    if result:
        _print_allocation(result)
        return _finish(result, result.warnings, output, hints.zone)
    with _temporary_manager() as manager:
        tx = manager.tx
        for path, direction in sources:
            with _about(path, MeterFileIn):
                manager.add(path, direction, form)
        with _about("The allocation", RunIn):
            community_id = manager.community(hints.zone, key)
            task = Task[RunIn](owner_id=manager.id, order=RunIn.model_validate(run), subject_id=community_id)
            runs.RUN.is_long(tx, task)
            totals, scope = runs.run(tx, task, lambda _: None)
    if scope.points.produces.all() or not scope.points.produces.any():
        totals.warnings.append("Nothing can be shared: the files need both consumption and generation.")
    _print_run(totals)
    _finish(totals, [*manager.warnings, *totals.warnings], output, hints.zone)
