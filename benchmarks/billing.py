"""A quarter's billing for 1,000 members, with all PDFs, beside reading its three monthly reports.

The reports are made-up workbooks in the EDA portal's layout. The billing runs in a process of its own, so
that its memory can be measured, on the database that `benchmarks.communities` describes.
"""

import io
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import date
from functools import partial
from uuid import UUID

import numpy as np
import xlsxwriter
from stdnum import iban

from app.community.engine.timeline import midnight, time_of
from app.community.schemas.communities import CommunityChange
from app.community.schemas.parties import ISSUER_EXAMPLE
from app.community.schemas.statements import BillingIn, BillingOut, ClosingIn
from app.community.schemas.uploads import ImportIn
from app.community.services import billings, communities, handouts, imports, member_sheets
from app.community.services import closing as closings
from app.core import schema
from app.core.database import Database
from app.core.jobs.calculation import Format, Task
from app.formats.members import read_members
from app.formats.model import VIENNA
from app.formats.reading import read_file
from app.offline.manager import Manager
from benchmarks.communities import new_database
from benchmarks.report import peak_mb, timed, verdict

TARIFF = {
    "verbrauch": {"euroProKwh": "0.11", "umsatzsteuerProzent": "20", "lieferantEuroProKwh": "0.19"},
    "erzeugung": {"euroProKwh": "0.09", "lieferantEuroProKwh": "0.05"},
}
CONSUMERS_CODES = (
    "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]",
    "Anteil gemeinschaftliche Erzeugung [KWH]",
    "Eigendeckung gemeinschaftliche Erzeugung [KWH]",
)
PLANTS_CODES = (
    "Gesamte gemeinschaftliche Erzeugung [KWH]",
    "Gesamt/Überschusserzeugung, Gemeinschaftsüberschuss [KWH]",
)


def point(number: int) -> str:
    return f"AT009999{number + 1:025}"


def report_rows(first_day: date, end_day: date, consumers: int, plants: int) -> list[list[object]]:
    """Allocated by the dynamic key."""
    times = [time_of(step, VIENNA) for step in range(midnight(first_day, VIENNA), midnight(end_day, VIENNA))]
    hours, random = np.array([t.hour + t.minute / 60 for t in times]), np.random.default_rng(first_day.month)
    clouds = np.repeat(random.uniform(0.2, 1, len(times) // 96 + 1), 96)[: len(times)]
    sun = np.maximum(np.sin((hours - 6) / 14 * np.pi), 0) * clouds
    used = (
        random.gamma(4, 0.025, (consumers, len(times))) * (1 + 0.6 * np.sin((hours - 12) / 12 * np.pi))
    ).round(3)
    made = (sun * random.uniform(0.2, 0.4, (plants, 1)) * consumers / plants).round(3)
    share = used * made.sum(axis=0) / used.sum(axis=0)
    cover = np.minimum(share, used)
    surplus = made * (1 - cover.sum(axis=0) / np.maximum(made.sum(axis=0), 1e-9))
    columns = [
        (point(n), "CONSUMPTION", code, values[n])
        for n in range(consumers)
        for code, values in zip(CONSUMERS_CODES, (used, share, cover), strict=True)
    ] + [
        (point(consumers + n), "GENERATION", code, values[n])
        for n in range(plants)
        for code, values in zip(PLANTS_CODES, (made, surplus), strict=True)
    ]
    titles = ("MeteringPointId", "Energy direction", "MeterCode")
    head: list[list[object]] = [[title, *(column[i] for column in columns)] for i, title in enumerate(titles)]
    body = (np.array([column[3] for column in columns]).T.round(6) + 0).tolist()
    return head + [[f"{moment:%d.%m.%Y %H:%M:%S}", *row] for moment, row in zip(times, body, strict=True)]


def workbook(month: int, members: int) -> bytes:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        sheet = book.add_worksheet("Energiedaten")
        rows = report_rows(date(2026, month, 1), date(2026, month + 1, 1), members * 9 // 10, members // 10)
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return content.getvalue()


def member_sheet(members: int) -> bytes:
    rows = ["Name;Anschrift;IBAN;Mandatsreferenz;Mandatsdatum;Zählpunkt"]
    for n in range(members):
        account = f"19043{n:011}"
        checked = f"AT{iban.calc_check_digits('AT00' + account)}{account}"
        rows.append(f"Haus {n};Weg {n}, 8010 Graz;{checked};M-{n};02.01.2026;{point(n)}")
    return "\n".join(rows).encode()


def bill(url: str, owner_id: UUID, community_id: UUID) -> tuple[float, float, int, float]:
    """The seconds of the draft, and of making it final with its zip; the documents; and the memory."""
    with closing(Database(url)) as database:
        began = time.perf_counter()
        task = Task[BillingIn](owner_id=owner_id, order=BillingIn.model_validate({}), subject_id=community_id)
        with database.read() as tx:
            worked_out = billings.BILLING.compute(tx, task, lambda _: None)
        with database.write() as tx:
            draft = BillingOut.from_json(billings.BILLING.store(tx, task, worked_out))
        drafted, ids, body = (
            time.perf_counter(),
            (owner_id, community_id, draft.id),
            ClosingIn.model_validate({}),
        )
        with database.read() as tx:
            planned = closings.plan(tx, *ids, body, lambda _: None)
        with database.write() as tx:
            closings.store(tx, *ids, body, planned)
        with database.read() as tx:
            handouts.billing_as(tx, *ids, Format.ZIP, None)
        return drafted - began, time.perf_counter() - drafted, len(planned.printed), peak_mb()


def main(members: int) -> None:
    spawning = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, spawning) as pool:
        reports = list(pool.map(workbook, (4, 5, 6), [members] * 3))
    with new_database() as url, closing(Database(url)) as database:
        schema.migrate(database)
        with database.write() as tx:
            manager = Manager(tx)
        order = ImportIn.model_validate({"datei": b"", "name": "Town", "typ": "EEG"})
        task, reading_s = Task[ImportIn](owner_id=manager.id, order=order), 0.0
        for content in reports:
            seconds, reading = timed(partial(read_file, content))
            reading_s += seconds
            with database.read() as tx:
                prepared = imports.prepare(tx, manager.id, reading, VIENNA)
            with database.write() as tx:
                community_id = imports.store(tx, task, prepared).community_id
        with database.write() as tx:
            member_sheets.take(tx, manager.id, community_id, read_members(member_sheet(members)))
            change = CommunityChange.model_validate({"tarif": TARIFF, "rechnungssteller": ISSUER_EXAMPLE})
            communities.change(tx, manager.id, community_id, change)
        with ProcessPoolExecutor(1, spawning) as pool:
            draft_s, final_s, count, memory_mb = pool.submit(bill, url, manager.id, community_id).result()
    ratio = (draft_s + final_s) / reading_s
    print(f"Reading three reports of {members:,} members: {reading_s:.1f} s")
    print(f"The draft: {draft_s:.1f} s. Making it final, with {count:,} PDFs and the zip: {final_s:.1f} s")
    print(f"That is {ratio:.1f} times the reading (goal: at most 10; {verdict(ratio <= 10)})")
    print(f"Memory: {memory_mb:.0f} MB (goal: under 1,000; {verdict(memory_mb < 1000)})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
