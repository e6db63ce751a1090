from playwright.sync_api import expect

from app.calculators.schemas.tendency import EXAMPLE
from tests.console.browsing import MARKUP, Visitor, fault_of

SIMULTANEITY, TENDENCY = "/console/calculators/simultaneity", "/console/calculators/tendency"


def send(page, fields):
    for name, value in fields.items():
        page.fill(f"#{name}", value)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def test_a_vnb_gets_factors_and_charges_in_german_on_a_phone(world, tab):
    page = tab(world.vnb(), language="de-DE", phone=True)
    page.get_by_role("link", name="Gleichzeitigkeit").click()
    expect(page.locator(".chart")).to_have_count(2)

    send(page, {"name-0": MARKUP, "count-1": "1,5", "hours-2": "9000", "start": "0,3"})
    assert [fault_of(page, name) for name in ("count-1", "hours-2", "start")] == [
        "Bitte eine ganze Zahl eingeben.",
        "Darf höchstens 8760 sein.",
        "Darf höchstens 0,2 sein.",
    ]
    send(page, {"count-1": "12", "hours-2": "5200", "start": "0,1", "joint_peak_kw": "2000"})
    assert "Keine Geraden" in fault_of(page, "joint_peak_kw")

    send(page, {"joint_peak_kw": "800", "cost": "80.000,00"})
    expect(page.locator(".figures div", has_text="Kosten je kW")).to_contain_text("100,00 EUR")
    expect(page.locator(".figures div", has_text="ungerundeten")).to_contain_text("80.000,00 EUR")
    expect(page.get_by_role("row", name="Unter 2.500 h")).to_contain_text("10,00")
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()


def test_a_bidder_gets_the_apis_tendency_but_no_charges(world, tab):
    bidder = world.cell(a=None).a
    page = tab(bidder)
    page.get_by_role("link", name="Profitability").click()
    expect(page.locator("p[role=status]")).to_contain_text("It tends to pay.")

    send(page, {"most_mwh": "200000", "high-2": "0,01"})
    assert (fault_of(page, "high-2"), page.input_value("#most_mwh")) == (
        "Must not be below “from”.",
        "200000",
    )

    send(page, {"high-2": "0,135"})
    positive = int(bidder.post("/Wirtschaftlichkeitstendenzen", EXAMPLE)["positiveSzenarien"])
    expect(page.locator("p[role=status]")).to_contain_text(f"{positive:,} of 100,000 scenarios")
    expect(page.get_by_role("img", name="Tendency curve")).to_be_visible()

    send(page, {"low-4": "100540", "high-4": "100540"})  # a new cost, as high as the best result
    expect(page.locator("p[role=status]")).to_contain_text("It tends not to pay. Counted exactly: 0 of")
    expect(page.locator("#low-5")).to_be_empty()
    with Visitor(world, bidder) as visitor:
        assert (visitor.get(SIMULTANEITY).status_code, visitor.get(f"{TENDENCY}?steps=").status_code) == (
            403,
            400,
        )
