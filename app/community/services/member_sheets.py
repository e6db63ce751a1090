"""Taking a manager's sheet of members: who each row is, and which metering points become theirs."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from pydantic import ValidationError

from app.community.model import VatKind
from app.community.schemas.common import MAX_POINTS
from app.community.schemas.communities import (
    MemberIn,
    MemberOut,
    MemberSheetIn,
    MemberSheetOut,
    SheetMemberOut,
)
from app.community.services import communities, meters
from app.community.tables import members, participations, points
from app.core.database import Row, Tx
from app.core.errors import BadInput
from app.core.jobs.calculation import Calculation, Progress, Task
from app.core.validation import message_of
from app.formats.cells import fold, shown
from app.formats.members import MemberRow, MemberSheet, read_members
from app.messages import Message, first_few

_TEXT_FIELDS = ("name", "address", "number", "email", "iban", "bic", "holder", "tax_id", "group")
_VAT_WORDS = {
    VatKind.REVERSE_CHARGE: r"reverse|^rc\b|ubergang|steurschuld|13b",
    VatKind.FARMER: r"landwirt|pauschal|durchschnitt|farm|\bluf\b",
    VatKind.SMALL_BUSINESS: r"kleinuntern|small",
    VatKind.PRIVATE: r"privat",
    VatKind.STANDARD: r"regel|standard|normal|unternehm|firma|business|^[\d.,% ]+$",
}


@dataclass
class _Entry:
    """One member of the sheet, which can have several rows."""

    row: int
    values: dict[str, Any]  # by attribute of `MemberIn`
    point_ids: list[str] = field(default_factory=list)


def _vat(text: str, where: str, *, for_consumption: bool) -> dict[str, Any]:
    """From words such as `Landwirt 13 %`, or a bare rate. A spreadsheet stores 20 % as 0.2."""
    words = fold(text)
    kind = next((kind for kind, pattern in _VAT_WORDS.items() if re.search(pattern, words)), None)
    if kind is None:
        raise BadInput(Message("vat-treatment-unknown", value=shown(text)).at(where))
    rate = re.fullmatch(r"(\d{1,3}(?:[.,]\d{1,9})?) ?%?", words) or re.search(
        r"(\d{1,2}(?:[.,]\d)?) ?%", words
    )
    percent = float(rate[1].replace(",", ".")) if rate else None
    if percent and percent < 1 and "%" not in words:
        percent = round(100 * percent, 4)
    if kind is VatKind.STANDARD and not for_consumption:
        kind = VatKind.PRIVATE if percent == 0 else VatKind.FARMER if percent == 13 else kind
    has_rate = percent is not None and kind in (VatKind.STANDARD, VatKind.FARMER)
    return {"art": kind, "prozent": f"{percent:g}" if has_rate else None}


def _values(row: MemberRow) -> dict[str, Any]:
    """The row's filled cells, checked as the API checks them."""
    texts, whole_row = row.texts, Message("part-row", row=row.row)
    given: dict[str, Any] = {name: texts[name] for name in _TEXT_FIELDS if name in texts}
    for side in ("vat_consumption", "vat_generation"):
        if side in texts:
            given[side] = _vat(texts[side], row.places[side], for_consumption=side == "vat_consumption")
    if "mandate" in texts or row.mandate_day:
        if not ("mandate" in texts and row.mandate_day):
            raise BadInput(Message("mandate-incomplete").at(whole_row))
        given["mandate"] = {"referenz": texts["mandate"], "datum": row.mandate_day}
    names = {field.alias or name: name for name, field in MemberIn.model_fields.items()}
    try:
        member = MemberIn.model_validate(
            {"mitgliedId": "-"} | {wire: given.get(name) for wire, name in names.items() if name in given}
        )
    except ValidationError as error:
        fault = error.errors()[0]
        wire = str(fault["loc"][0]) if fault["loc"] else ""
        cause = message_of(fault).at(wire) if wire else message_of(fault)
        raise BadInput(cause.at(row.places.get(names.get(wire, ""), whole_row))) from None
    return {name: getattr(member, name) for name in given}


def _entries(sheet: MemberSheet) -> list[_Entry]:
    """Rows are one member if they have the same number, or without one the same name and address."""
    found: dict[object, _Entry] = {}
    faults, entry = [], None
    for row in sheet.rows:
        try:
            values = _values(row)
        except BadInput as refusal:
            faults += refusal.faults
            continue
        where = Message("part-row", row=row.row)
        if key := values.get("number") or ("name" in values and (values["name"], values.get("address"))):
            entry = found.setdefault(key, _Entry(row.row, {}))
        elif faults:  # the member above it may be the faulty row
            continue
        elif entry is None:  # otherwise it goes on with the member above
            raise BadInput(Message("member-row-unnamed").at(where))
        if any(entry.values.setdefault(name, value) != value for name, value in values.items()):
            faults += BadInput(Message("member-rows-differ", other_row=entry.row).at(where)).faults
        entry.point_ids += [id_ for id_ in row.point_ids if id_ not in entry.point_ids]
    holders: dict[str, int] = {}
    for entry in found.values():
        for point_id in entry.point_ids:
            if holders.setdefault(point_id, entry.row) != entry.row:
                cause = Message("point-of-two-members", point=point_id, other_row=holders[point_id])
                faults += BadInput(cause.at(Message("part-row", row=entry.row))).faults
    if faults:
        raise BadInput(*faults[:100])
    if len(found) > MAX_POINTS:
        raise BadInput(Message("too-many-member-rows", most=MAX_POINTS))
    return list(found.values())


def _latest_periods(tx: Tx, community_id: UUID) -> dict[str, list[Row]]:
    """By metering point, the last participation of each of its directions."""
    p = participations.c
    query = sa.select(p.point_id.label("id"), p.member_id, points.c.point_id).join_from(
        participations, points
    )
    latest = {
        row.id: row for row in tx.all(query.where(p.community_id == community_id).order_by(p.first_day))
    }
    by_point = defaultdict(list)
    for row in latest.values():
        by_point[row.point_id].append(row)
    return by_point


def _is_placeholder(member: MemberOut) -> bool:
    """An import has made it, and nobody has said anything about it since."""
    return member == MemberOut(id=member.id)


def _identify(
    entries: list[_Entry], stored: dict[str, MemberOut], periods: dict[str, list[Row]]
) -> list[str]:
    """Each entry's `mitgliedId`.

    A stored member is found by its number, else by its name, else by a point.
    """
    by_number = {member.number: member.id for member in stored.values() if member.number}
    by_name = defaultdict(list)
    for member in stored.values():
        by_name[(member.name or member.id).casefold()].append(member.id)
    ids: dict[int, str] = {}
    taken: set[str] = set()

    def by_its_number(entry: _Entry) -> list[str]:
        number = entry.values.get("number")
        return [by_number.get(number, number)] if number else []

    def by_its_name(entry: _Entry) -> list[str]:
        namesakes = by_name.get(entry.values.get("name", "").casefold(), [])
        holders = {period.member_id for id_ in entry.point_ids for period in periods.get(id_, ())}
        return [id_ for id_ in namesakes if id_ in holders or (len(namesakes) == 1 and not holders)]

    def by_its_points(entry: _Entry) -> list[str]:
        return [period.member_id for id_ in entry.point_ids for period in periods.get(id_, ())]

    for candidates_of in (by_its_number, by_its_name, by_its_points):
        for i, entry in enumerate(entries):
            for id_ in candidates_of(entry):
                is_free = i not in ids and id_ in stored and id_ not in taken
                if is_free and stored[id_].number in (None, entry.values.get("number", stored[id_].number)):
                    ids[i] = id_
                    taken.add(id_)
    taken |= stored.keys()
    for i, entry in enumerate(entries):
        if i not in ids:
            wanted = (entry.values.get("number") or entry.values["name"])[:90]
            ids[i] = next(
                id_ for n in count(1) if (id_ := wanted if n == 1 else f"{wanted} ({n})") not in taken
            )
            taken.add(ids[i])
    return [ids[i] for i in range(len(entries))]


class _Roster:
    """A community's members and their points, while they are being changed."""

    def __init__(self, tx: Tx, community_id: UUID) -> None:
        self._tx, self._community_id = tx, community_id
        rows = communities.members_of(tx, community_id)
        self.stored = {id_: communities.member_out(row) for id_, row in rows.items()}
        self.periods = _latest_periods(tx, community_id)
        self.warnings: list[str] = []
        self._left_placeholders: set[str] = set()

    def put(self, member: MemberOut) -> None:
        before, row = self.stored.get(member.id), communities.member_row(self._community_id, member)
        if before is None:
            self._tx.insert(members, row)
        elif member != before:
            self._tx.change(
                members.update().filter_by(community_id=self._community_id, id=member.id).values(row)
            )
            if before.name and before.name != member.name:
                self.warnings.append(Message("member-renamed", old_name=before.name, new_name=member.name))

    def give(self, member: MemberOut, point_ids: list[str]) -> bool:
        """Each point goes to the member, for all the days of its last member. True if any has moved."""
        moved = [one for id_ in point_ids for one in self.periods.get(id_, ()) if one.member_id != member.id]
        for period in moved:
            its = {"community_id": self._community_id, "point_id": period.id, "member_id": period.member_id}
            self._tx.change(participations.update().filter_by(**its).values(member_id=member.id))
            if _is_placeholder(last := self.stored[period.member_id]):
                self._left_placeholders.add(last.id)
            else:
                self.warnings.append(
                    Message(
                        "point-moved",
                        point=period.point_id,
                        old_member=last.name or last.id,
                        new_member=member.name or member.id,
                    )
                )
        return bool(moved)

    def taking_part(self) -> set[str]:
        query = sa.select(participations.c.member_id).filter_by(community_id=self._community_id)
        return {row.member_id for row in self._tx.all(query)}

    def drop_empty_placeholders(self, kept: set[str]) -> None:
        needless = self._tx.among(members.c.id, self._left_placeholders - kept - self.taking_part())
        self._tx.change(members.delete().where(members.c.community_id == self._community_id, needless))


def take(tx: Tx, owner_id: UUID, community_id: UUID | None, sheet: MemberSheet) -> MemberSheetOut:
    """An empty cell keeps what is stored."""
    community = communities.own_community(tx, owner_id, community_id, lock=True)
    entries, roster, shown_members = _entries(sheet), _Roster(tx, community.id), []
    for entry, member_id in zip(entries, _identify(entries, roster.stored, roster.periods), strict=True):
        before = roster.stored.get(member_id)
        member = (before or MemberOut(id=member_id)).model_copy(update=entry.values)
        roster.put(member)
        has_new_points = roster.give(member, entry.point_ids)
        shown_members.append(
            SheetMemberOut(
                **dict(member),
                row=entry.row,
                is_new=before is None,
                is_changed=has_new_points or member != before,
                point_ids=entry.point_ids,
            )
        )
    listed, warnings = {member.id for member in shown_members}, roster.warnings
    roster.drop_empty_placeholders(kept=listed)
    communities.require_distinct_numbers(tx, community.id)
    if unknown := [id_ for entry in entries for id_ in entry.point_ids if id_ not in roster.periods]:
        warnings.append(Message("sheet-points-unknown", points=first_few(unknown)))
    unlisted = roster.taking_part() - listed
    if absent := [member.name or member.id for member in roster.stored.values() if member.id in unlisted]:
        warnings.append(Message("members-not-in-sheet", members=first_few(absent)))
    return MemberSheetOut(
        warnings=warnings,
        used_headers=sheet.used_headers,
        unused_headers=sheet.unused_headers,
        members=shown_members,
    )


def give_point(tx: Tx, owner_id: UUID, community_id: UUID, member_id: str, point_id: str) -> None:
    """As if a sheet listed the point in that member's row."""
    roster = _Roster(tx, communities.own_community(tx, owner_id, community_id, lock=True).id)
    roster.give(roster.stored[member_id], [point_id])
    roster.drop_empty_placeholders(kept={member_id})


def preview(tx: Tx, owner_id: UUID, community_id: UUID | None, sheet: MemberSheet) -> MemberSheetOut:
    """Inside a write, of which nothing stays."""
    with tx.rolled_back():
        return take(tx, owner_id, community_id, sheet)


def _is_long(tx: Tx, task: Task[MemberSheetIn]) -> bool:
    communities.own_community(tx, task.owner_id, task.subject_id)
    return meters.is_large(tx, task)


def _read(_tx: Tx, task: Task[MemberSheetIn], _progress: Progress) -> MemberSheet:
    return read_members(task.order.content)


def _preview(tx: Tx, task: Task[MemberSheetIn], sheet: MemberSheet) -> bytes:
    return preview(tx, task.owner_id, task.subject_id, sheet).to_json()


def _take(tx: Tx, task: Task[MemberSheetIn], sheet: MemberSheet) -> bytes:
    return take(tx, task.owner_id, task.subject_id, sheet).to_json()


PREVIEW = Calculation("MITGLIEDER_VORSCHAU", MemberSheetIn, _is_long, _read, _preview, is_preview=True)
IMPORT = Calculation("MITGLIEDER_IMPORT", MemberSheetIn, _is_long, _read, _take)
