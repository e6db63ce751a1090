"""Price mechanisms."""

from zoneinfo import ZoneInfo

from pydantic import Field

from app.community.engine.mechanisms import Mechanism
from app.community.schemas.common import KwhSeries
from app.core.wire import Money, Out, example
from app.formats.output import Table, table_of
from app.pricing.schemas.common import EXAMPLE, Figure, PeersIn, PeersOut

_WEIGHTED = "Each step counts by its energy"


class PricingIn(PeersIn):
    model_config = example(EXAMPLE | {"mechanismus": "SDR"})

    mechanism: Mechanism | None = Field(
        None, alias="mechanismus", description="Without it, all three are compared"
    )


class BillOut(Out):
    """Positive is what the member pays. Energies are what it needs and offers after its own use."""

    id: str = Field(alias="teilnehmerId", examples=["Haus"])
    bought_kwh: Figure = Field(alias="bezugKwh")
    sold_kwh: Figure = Field(alias="lieferungKwh")
    bill_eur: Money | None = Field(None, alias="rechnungEuro", description="Absent in the status quo")
    alone_eur: Money = Field(alias="rechnungOhneGemeinschaftEuro")
    saving_eur: Money | None = Field(None, alias="ersparnisEuro")
    count: int | None = Field(None, alias="anzahl", description="If the figures are the sums of several")
    saving_each_eur: Money | None = Field(None, alias="ersparnisJeTeilnehmerEuro")


class MechanismOut(Out):
    mechanism: Mechanism | None = Field(None, alias="mechanismus")
    buy: KwhSeries | None = Field(None, alias="kaufpreisEuroProKwh", description="Null where nobody buys")
    sell: KwhSeries | None = Field(
        None, alias="verkaufspreisEuroProKwh", description="Null where nobody sells"
    )
    mean_buy: float | None = Field(None, alias="mittlererKaufpreisEuroProKwh", description=_WEIGHTED)
    mean_sell: float | None = Field(None, alias="mittlererVerkaufspreisEuroProKwh", description=_WEIGHTED)
    buy_deviation: float | None = Field(
        None, alias="standardabweichungKaufpreisEuroProKwh", description=_WEIGHTED
    )
    sell_deviation: float | None = Field(
        None, alias="standardabweichungVerkaufspreisEuroProKwh", description=_WEIGHTED
    )
    members: list[BillOut] = Field(alias="teilnehmer")


class PricingOut(MechanismOut, PeersOut):
    """For a comparison, `teilnehmer` is the status quo and `vergleich` holds the three mechanisms."""

    grid_bill_eur: Money = Field(alias="netzrechnungEuro", description="EUR: the sum of the members' bills")
    alone_eur: Money = Field(alias="netzrechnungOhneGemeinschaftEuro")
    shared_kwh: Figure = Field(alias="geteiltKwh")
    export_not_positive: int = Field(
        alias="schritteEinspeisepreisNichtPositiv", description="SDR sells at E there"
    )
    export_above_retail: int = Field(
        alias="schritteEinspeisepreisUeberBezugspreis", description="Nothing is shared"
    )
    comparison: list[MechanismOut] | None = Field(None, alias="vergleich")

    def tables(self, zone: ZoneInfo) -> list[Table]:
        each = self.comparison or [self]
        bills = [(priced.mechanism, table_of("", BillOut, priced.members, zone)) for priced in each]
        rows = ([mechanism, *row] for mechanism, table in bills for row in table.rows)
        titles = [
            f"{priced.mechanism} {side}preisEuroProKwh" for priced in each for side in ("kauf", "verkaufs")
        ]
        prices = zip(
            self.times(zone),
            *(side or () for priced in each for side in (priced.buy, priced.sell)),
            strict=True,
        )
        figures = ("mechanism", "mean_buy", "mean_sell", "buy_deviation", "sell_deviation")
        means = ([getattr(priced, name) for name in figures] for priced in each)
        return [
            Table("Rechnungen", ["mechanismus", *bills[0][1].header], rows),
            Table("Preise", ["startzeit", *titles], prices),
            table_of("Ergebnis", PricingOut, [self], zone),
            Table(
                "Mittlere Preise", [MechanismOut.model_fields[name].alias or name for name in figures], means
            ),
        ]
