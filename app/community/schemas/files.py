"""A file that is held until its preview is confirmed."""

from typing import Literal

from pydantic import Field

from app.community.engine.keys import Kind
from app.community.schemas.audit import AuditOut
from app.community.schemas.common import CommunityKind, PointId
from app.community.schemas.communities import ParticipationOut
from app.community.schemas.uploads import ContentIn, HintsIn, PricesOut, UploadOut
from app.core.wire import Name, Out, Stamped, Time, Uuid, example
from app.formats.model import Direction


class HeldFileIn(ContentIn):
    """Anything that `/Gemeinschaften/Import`, `/Lastgaenge` or `/Boersenpreise` takes."""


class HeldFileOut(Stamped):
    id: Uuid = Field(alias="dateiUuid")
    size: int = Field(alias="groesseBytes", examples=[48_213])
    kept_until: Time = Field(alias="aufbewahrtBis")


class ChoicesIn(HintsIn):
    """What the file leaves open. A field that does not apply to its kind is passed over."""

    model_config = example({"name": "Sonnenhof", "typ": "EEG_LOKAL"})

    community_id: Uuid | None = Field(
        None, alias="gemeinschaftUuid", description="The community to add it to"
    )
    name: Name | None = Field(None, description="The community to add it to, or to make")
    kind: CommunityKind | None = Field(None, alias="typ", description="Of a new community")
    point_id: PointId | None = Field(None, alias="zaehlpunktId", description="If a meter file has none")
    direction: Direction | None = Field(None, alias="richtung", description="If a meter file has none")
    price_area: Name | None = Field(None, alias="gebotszone", description="A price file's column")


class ChangesOut(Out):
    """In a preview, a new community's id is a stand-in."""

    id: Uuid = Field(alias="gemeinschaftUuid")
    name: str = Field(examples=["Sonnenhof"])
    kind: Kind = Field(alias="typ")
    is_new: bool = Field(alias="neu")
    new_members: int = Field(alias="neueMitglieder", examples=[4])
    added: list[ParticipationOut] = Field(alias="neueTeilnahmen")
    replaced: list[ParticipationOut] = Field(alias="ersetzteTeilnahmen", description="As they were before")


class TakenOut(UploadOut):
    """What taking the file does. `reihen` is empty for a member list and for prices."""

    kind: Literal["BERICHT", "TEILNEHMERLISTE", "MESSWERTE", "PREISE"] = Field(alias="art")
    zone: str = Field(alias="zeitzone", examples=["Europe/Vienna"])
    community: ChangesOut | None = Field(None, alias="gemeinschaft")
    audit: AuditOut | None = Field(None, alias="pruefung", description="Of a report")
    prices: PricesOut | None = Field(None, alias="preisreihe", description="In a preview, with a stand-in id")
