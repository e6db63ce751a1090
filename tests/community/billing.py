"""An issuer, members with their details, and readers of what a final billing hands out."""

import csv
import io
import zipfile
from decimal import Decimal
from xml.etree import ElementTree

import pypdfium2
import zxingcpp
from stdnum import iban as ibans

from app.community.schemas.parties import ISSUER_EXAMPLE as ISSUER

__all__ = ["ISSUER"]


def iban(number):
    account = f"19043{int(number):011}"
    return "AT" + ibans.calc_check_digits(f"AT00{account}") + account


def person(member_id, **more):
    return {"mitgliedId": str(member_id), "name": f"Haus {member_id}", "anschrift": "Weg 1\n8010 Graz"} | more


def mandate(member_id):
    return {"iban": iban(member_id), "mandat": {"referenz": f"M-{member_id}", "datum": "2026-01-02"}}


def draft(manager, path, **order):
    """Returns the billing's path."""
    return f"{path}/Abrechnungen/" + manager.post(f"{path}/Abrechnungen", order)["abrechnungUuid"]


def issue(manager, path, **order):
    """Returns the final billing's path, and its documents."""
    billing = draft(manager, path, **order)
    final = manager.post(f"{billing}/Abschluss", {})
    return billing, manager.get(f"{path}/Belege", abrechnungUuid=final["abrechnungUuid"])


def unzipped(manager, billing):
    answer = manager.send("GET", billing, params={"format": "zip"})
    assert answer.status_code == 200, answer.text
    with zipfile.ZipFile(io.BytesIO(answer.content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def text_of(pdf):
    return " ".join(
        " ".join(page.get_textpage().get_text_range() for page in pypdfium2.PdfDocument(pdf)).split()
    )


def payment_codes(pdf):
    """The lines of each QR code, as a scanner reads them from the printed page."""
    pictures = (page.render(scale=2.5, grayscale=True).to_numpy() for page in pypdfium2.PdfDocument(pdf))
    return [
        code.text.split("\n") for picture in pictures for code in zxingcpp.read_barcodes(picture.squeeze())
    ]


def bookings(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig")), delimiter=";"))


def payments(content):
    """A SEPA file's amounts by IBAN. Its control sums must be their sum."""
    root = ElementTree.fromstring(content)
    entries = [*root.iterfind(".//{*}DrctDbtTxInf"), *root.iterfind(".//{*}CdtTrfTxInf")]
    found = {own.findtext(".//{*}IBAN"): Decimal(own.findtext(".//{*}InstdAmt")) for own in entries}
    assert {Decimal(own.text) for own in root.iterfind(".//{*}CtrlSum")} == {sum(found.values())}
    assert len(found) == len(entries)
    return found
