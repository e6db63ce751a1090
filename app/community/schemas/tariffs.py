"""A community's tariff. It is stored as written here, so a rule may be loosened but not tightened."""

from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from app.community.engine.mechanisms import Mechanism
from app.community.schemas.common import MAX_POINTS, Day
from app.core.wire import In, Money, Name, Numeric, Uuid, later_field
from app.messages import Message

PerKwh = Annotated[Money, Field(description="EUR per kWh", examples=["0.11"])]
Clock = Annotated[str, Field(pattern=r"^(([01]\d|2[0-3]):(00|15|30|45)|24:00)$", examples=["10:00"])]
MAX_EUR_PER_KWH = 2


class _PerKwh(In):
    @model_validator(mode="after")
    def _not_in_cents(self) -> Self:
        for name, field in type(self).model_fields.items():
            if name.endswith("eur_per_kwh") and abs(value := getattr(self, name) or 0) > MAX_EUR_PER_KWH:
                raise ValueError(
                    Message("price-perhaps-in-cents", name=field.alias, price=value, corrected=value / 100)
                )
        return self


class Window(_PerKwh):
    """Local times of day with a price of their own. It may run past midnight; the first that fits counts."""

    begins: Clock = Field(alias="von")
    ends: Clock = Field(alias="bis", description="Exclusive")
    weekdays: list[Annotated[int, Field(ge=1, le=7), Numeric]] | None = Field(
        None, alias="wochentage", min_length=1, max_length=7, description="1 is Monday; by default all"
    )
    eur_per_kwh: PerKwh = Field(alias="euroProKwh")

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.begins == self.ends:
            raise ValueError(Message("window-empty"))
        return self


class LinkedPrice(_PerKwh):
    """Fixed, or with `preisreiheUuid` added to the spot price."""

    eur_per_kwh: PerKwh = Field(Decimal(0), alias="euroProKwh")
    prices_id: Uuid | None = Field(None, alias="preisreiheUuid", description="From `POST /Boersenpreise`")
    spot_factor: Annotated[float, Field(ge=0, le=10), Numeric] = Field(1, alias="boersenfaktor")
    absolute_percent: Annotated[float, Field(ge=-100, le=100), Numeric] = later_field(
        0, alias="betragsaufschlagProzent", description="% of the spot price without its sign, added to it"
    )
    is_zero_if_negative: bool = later_field(
        False,
        alias="nullBeiNegativemPreis",
        description="The whole price is 0 while the spot price is below 0",
    )

    @model_validator(mode="after")
    def _has_its_spot_prices(self) -> Self:
        if (self.absolute_percent or self.is_zero_if_negative) and not self.prices_id:
            raise ValueError(Message("option-needs-price-series"))
        return self


class MechanismTariff(In):
    """It prices all that a member needs and offers, so the community pays the grid bill."""

    kind: Mechanism = Field(alias="art")
    retail: LinkedPrice = Field(alias="bezugspreis")
    export: LinkedPrice = Field(alias="einspeisepreis")
    supplier_bills_rest: bool = Field(
        False,
        alias="restBeimLieferanten",
        description="Deduct what members settle with their supplier at these prices",
    )


class Price(LinkedPrice):
    """Fixed; by time of day with `zeitfenster`; or with `preisreiheUuid`, added to the spot price."""

    windows: list[Window] = Field([], alias="zeitfenster", max_length=24)
    least_eur_per_kwh: PerKwh | None = Field(None, alias="mindestensEuroProKwh")
    most_eur_per_kwh: PerKwh | None = Field(None, alias="hoechstensEuroProKwh")
    vat_percent: Annotated[Money, Field(ge=0, le=100)] = Field(Decimal(0), alias="umsatzsteuerProzent")
    supplier_eur_per_kwh: PerKwh | None = Field(
        None, alias="lieferantEuroProKwh", description="What the supplier charges or pays, VAT included"
    )

    @model_validator(mode="after")
    def _bounds_fit(self) -> Self:
        least, most = self.least_eur_per_kwh, self.most_eur_per_kwh
        if (least, most) != (None, None) and not self.prices_id:
            raise ValueError(Message("bounds-need-price-series"))
        if least is not None and most is not None and least > most:
            raise ValueError(Message("price-bounds-reversed"))
        return self


class ChangedPrice(Price):
    """Without a VAT rate or a supplier's price, it keeps those that would hold otherwise."""

    vat_percent: Annotated[Money, Field(ge=0, le=100)] | None = Field(  # type: ignore[assignment]
        None, alias="umsatzsteuerProzent"
    )


class Change(_PerKwh):
    """Other prices or fees, from a day on or for some members. What it leaves out stays as it is."""

    first_day: Day | None = Field(None, alias="gueltigAb", description="By default from the beginning")
    last_day: Day | None = Field(None, alias="gueltigBis", description="Inclusive; by default open")
    members: list[Name] | None = Field(
        None,
        alias="fuer",
        min_length=1,
        max_length=MAX_POINTS,
        description="Each a `tarifgruppe`, `mitgliedsnummer` or `mitgliedId`; by default all members",
    )
    consumption: ChangedPrice | None = Field(None, alias="verbrauch")
    generation: ChangedPrice | None = Field(None, alias="erzeugung")
    fee_eur_per_month: Annotated[Money, Field(ge=0, le=100_000)] | None = Field(
        None, alias="grundgebuehrEuroProMonat"
    )
    fee_eur_per_kwh: PerKwh | None = Field(None, alias="gebuehrEuroProKwh")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError(Message("validity-reversed"))
        if (self.consumption, self.generation, self.fee_eur_per_month, self.fee_eur_per_kwh) == (None,) * 4:
            raise ValueError(Message("tariff-change-empty"))
        return self


class Reduction(_PerKwh):
    """What a kWh of own cover saves in grid fees and levies, until the next entry's date."""

    first_day: Day = Field(alias="gueltigAb")
    eur_per_kwh: PerKwh = Field(alias="euroProKwh")


class Tariff(_PerKwh):
    """Prices are without VAT. The fees carry the VAT of `verbrauch`."""

    consumption: Price = Field(alias="verbrauch", description="What a member pays for its own cover")
    generation: Price = Field(
        alias="erzeugung", description="What a member gets for the energy that it delivers"
    )
    fee_eur_per_month: Annotated[Money, Field(ge=0, le=100_000)] = Field(
        Decimal(0), alias="grundgebuehrEuroProMonat", description="EUR per member"
    )
    fee_eur_per_kwh: PerKwh = Field(
        Decimal(0), alias="gebuehrEuroProKwh", description="On cover and delivery"
    )
    reductions: list[Reduction] = Field([], alias="netzentgeltReduktionen", max_length=100)
    mechanism: MechanismTariff | None = Field(
        None,
        alias="mechanismus",
        description="Sets the prices; `verbrauch` and `erzeugung` then hold only VAT",
    )
    changes: list[Change] = later_field(
        [],
        alias="abweichungen",
        max_length=1000,
        description="One for named members goes before one for all, and a later one before an earlier",
    )

    @model_validator(mode="before")
    @classmethod
    def _sides_are_optional_with_a_mechanism(cls, data: Any) -> Any:
        return (
            {"verbrauch": {}, "erzeugung": {}} | data
            if isinstance(data, dict) and data.get("mechanismus")
            else data
        )

    @model_validator(mode="after")
    def _one_source_of_prices(self) -> Self:
        sides = (self.consumption, self.generation)
        if self.mechanism and any(
            p.eur_per_kwh or p.windows or p.prices_id or p.supplier_eur_per_kwh for p in sides
        ):
            raise ValueError(Message("prices-beside-mechanism"))
        if self.mechanism and any(change.consumption or change.generation for change in self.changes):
            raise ValueError(Message("prices-beside-mechanism"))
        return self

    def linked_prices(self) -> list[LinkedPrice]:
        return [
            self.consumption,
            self.generation,
            *(price for change in self.changes for price in (change.consumption, change.generation) if price),
            *([self.mechanism.retail, self.mechanism.export] if self.mechanism else []),
        ]


EXAMPLE = {
    "verbrauch": {"euroProKwh": "0.11", "umsatzsteuerProzent": "20", "lieferantEuroProKwh": "0.19"},
    "erzeugung": {"euroProKwh": "0.09", "lieferantEuroProKwh": "0.05"},
    "grundgebuehrEuroProMonat": "1.00",
    "netzentgeltReduktionen": [{"gueltigAb": "2026-01-01", "euroProKwh": "0.03"}],
}
