"""`vfh bill`.

The folder keeps a database with what was billed. So the numbers go on from run to run, no day is billed
twice, and a newer report for billed days gives a correction.
"""

import json
import shutil
import tempfile
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import UUID

from app.community.model import BillingStatus
from app.community.schemas.communities import CommunityChange
from app.community.schemas.statements import BillingIn, BillingOut, ClosingIn
from app.community.services import billings, closing, communities, handouts, member_sheets, prices
from app.community.services.scope import load as load_scope
from app.core.errors import BadInput, CannotStart
from app.core.jobs.calculation import Format, Task
from app.core.wire import Page
from app.formats.members import read_members
from app.formats.model import VIENNA
from app.formats.text import decode
from app.messages import Message
from app.offline.console import about, console
from app.offline.manager import Manager, manager_in
from app.terminal import print_table

RECORD = "abrechnungen.db"
_MOST_ROWS = 50


@dataclass(frozen=True)
class Files:
    reports: Sequence[Path]
    members: Path
    tariff: Path
    spot: Path | None
    hints: dict[str, str]


def _read_terms(path: Path) -> dict[str, Any]:
    """The tariff stands under `tarif`, or at the top beside `rechnungssteller`."""
    text = decode(path.read_bytes())
    try:
        terms = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        terms = json.loads(json.dumps(terms, default=str))  # TOML has dates of its own
    except (ValueError, RecursionError) as error:
        raise CannotStart(f"{path}: It is neither JSON nor TOML: {error}") from None
    if "tarif" in terms:
        return terms
    return {"rechnungssteller": terms.pop("rechnungssteller", None), "tarif": terms}


def _with_spot_prices(part: Any, prices_id: str | None) -> Any:
    """A file cannot know the id of a price series, so it says `boerse` in its place."""
    if isinstance(part, list):
        return [_with_spot_prices(one, prices_id) for one in part]
    if not isinstance(part, dict):
        return part
    linked = {name: _with_spot_prices(one, prices_id) for name, one in part.items() if name != "boerse"}
    if part.get("boerse") and not prices_id:
        raise BadInput(Message("command-needs-spot-prices"))
    return linked | {"preisreiheUuid": prices_id} if part.get("boerse") else linked


def _take_in(manager: Manager, files: Files) -> UUID:
    """Returns the community's id."""
    tx, prices_id = manager.tx, None
    with about(files.tariff):
        terms = _read_terms(files.tariff)
    for path in files.reports:
        with about(path):
            manager.add(
                path, None, {name: hint for name, hint in files.hints.items() if name != "gebotszone"}
            )
    community_id = manager.community(VIENNA, None)
    if files.spot:
        with about(files.spot):
            hints = {name: hint for name, hint in files.hints.items() if name == "gebotszone"}
            prices_id = manager.do(prices.UPLOAD, hints | {"datei": files.spot.read_bytes()})[
                "preisreiheUuid"
            ]
    with about(files.members):
        sheet = read_members(files.members.read_bytes())
        manager.warnings += member_sheets.take(tx, manager.id, community_id, sheet).warnings
    with about(files.tariff, CommunityChange):
        change = CommunityChange.model_validate(_with_spot_prices(terms, prices_id))
        change.name = None  # by its name, the next run's reports find the community
        communities.change(tx, manager.id, community_id, change)
    return community_id


def _finals(manager: Manager, community_id: UUID) -> list[BillingOut]:
    community = communities.own_community(manager.tx, manager.id, community_id)
    listed = billings.list_billings(manager.tx, manager.id, community_id, Page.whole({}))
    return [
        billings.stored(manager.tx, community, one.id) for one in listed if one.status is BillingStatus.FINAL
    ]


def _draft(manager: Manager, community_id: UUID, order: dict[str, Any]) -> BillingOut:
    """Without days, it takes those that are not billed yet; and if there are none, the last billing's."""
    tx, finals = manager.tx, _finals(manager, community_id)
    task = Task[BillingIn](
        owner_id=manager.id, order=BillingIn.model_validate(order), subject_id=community_id
    )
    if finals and not (order["von"] or order["bis"]):
        last = max(finals, key=lambda one: one.last_day)
        if load_scope(tx, task).period_fields()["last_day"] <= last.last_day:
            return _draft(manager, community_id, order | {"von": last.first_day, "bis": last.last_day})
    assert billings.BILLING.store
    billings.BILLING.is_long(tx, task)
    draft = billings.BILLING.compute(tx, task, lambda _: None)
    return BillingOut.from_json(billings.BILLING.store(tx, task, draft))


def _show(billing: BillingOut, warnings: Sequence[str]) -> None:
    title, header = f"{billing.first_day} to {billing.last_day}, in EUR", "Member,>Net,>VAT,>Total"
    shown = billing.statements[:_MOST_ROWS]
    rows: list[list[object]] = [
        [one.name or one.member_id, one.net_eur, one.vat_eur, one.total_eur] for one in shown
    ]
    if billing.corrects_id:
        title, header = f"Correction of {title}", f"{header},>Due now"
        rows = [[*row, statement.difference_eur] for row, statement in zip(rows, shown, strict=True)]
    print_table(console, title, header, rows)
    if len(billing.statements) > _MOST_ROWS:
        console.print(f"These are the first {_MOST_ROWS} of {len(billing.statements)} members.")
    for warning in dict.fromkeys(warnings):
        console.print(f"Warning: {warning}")


def _close(manager: Manager, draft: BillingOut, despite_gaps: bool) -> BillingOut:
    """A correction that would change nothing is dropped, and the billing that it would correct is given."""
    ids = manager.id, draft.community_id, draft.id
    if draft.corrects_id and not any(one.difference_eur for one in draft.statements):
        console.print("These days are billed already, and nothing has changed. The files are written again.")
        billings.discard(manager.tx, *ids)
        return next(one for one in _finals(manager, draft.community_id) if one.id == draft.corrects_id)
    if (draft.missing or draft.provisional) and not despite_gaps:
        raise BadInput(Message("command-found-gaps", missing=draft.missing, provisional=draft.provisional))
    body = ClosingIn.model_validate({"trotzLuecken": despite_gaps})
    planned = closing.plan(manager.tx, *ids, body, lambda _: None)
    return BillingOut.from_json(closing.store(manager.tx, *ids, body, planned))


def _files_of(manager: Manager, final: BillingOut) -> dict[str, bytes]:
    """The PDFs have their numbers as names. The other files are named after the billing's days."""
    ids = manager.id, final.community_id, final.id
    files = handouts.files(manager.tx, *ids) if final.document_count else {}
    files["abrechnung.xlsx"] = billings.get(manager.tx, *ids, Format.XLSX, None)
    if not final.document_count:
        files["abrechnung.html"] = billings.get(manager.tx, *ids, Format.HTML, None)
    same_days = [one.id for one in _finals(manager, final.community_id) if one.first_day == final.first_day]
    correction = f"korrektur-{same_days.index(final.id)}_" if final.corrects_id else ""
    prefix = f"{final.first_day}_{final.last_day}_{correction}"
    return {name if name.endswith(".pdf") else prefix + name: content for name, content in files.items()}


def _write(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).write_bytes(content)
    others = [name for name in files if not name.endswith(".pdf")]
    console.print(f"Wrote {len(files) - len(others)} PDFs to {folder}, and:", *others, sep="\n  ")


def bill(files: Files, order: dict[str, Any], folder: Path, *, despite_gaps: bool, is_draft: bool) -> None:
    """Nothing is issued unless all of it works.

    If writing the files fails, the same command writes them again.
    """
    with tempfile.TemporaryDirectory() as scratch, about(folder):
        record = folder / RECORD
        if is_draft:
            record = Path(shutil.copy(record, scratch)) if record.exists() else Path(scratch, RECORD)
        else:
            folder.mkdir(parents=True, exist_ok=True)
        with manager_in(record) as manager:
            community_id = _take_in(manager, files)
            with about("The billing", BillingIn):
                draft = _draft(manager, community_id, order)
                _show(draft, [*manager.warnings, *draft.warnings])
                if is_draft:
                    return
                made = _files_of(manager, _close(manager, draft, despite_gaps))
        _write(folder, made)
