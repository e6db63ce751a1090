"""Invitations, accounts and their credentials."""

from collections.abc import Callable
from datetime import timedelta
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from app.accounts.model import Method, Role
from app.accounts.schemas.cells import CellIn, CellOut
from app.accounts.schemas.credentials import Credentials as Credentials
from app.accounts.schemas.credentials import Password as Password
from app.core.wire import (
    EXAMPLE_UUID,
    WHOLE_IF_POSSIBLE,
    Duration,
    In,
    Moment,
    Money,
    Name,
    Numeric,
    Out,
    Percent,
    Printable,
    Stamped,
    Surcharge,
    Time,
    Uuid,
    clock_duration,
    example,
    later_field,
)
from app.messages import Message


def _between(least: timedelta, most: timedelta) -> Callable[[timedelta], timedelta]:
    def check(value: timedelta) -> timedelta:
        if not least <= value <= most:
            raise ValueError(
                Message("duration-out-of-range", least=clock_duration(least), most=clock_duration(most))
            )
        return value

    return check


_SECOND = timedelta(seconds=1)
MAX_NEW_CELLS = 100
LeadTime = Annotated[Duration, AfterValidator(_between(timedelta(minutes=30), timedelta(days=30)))]
VerdictPeriod = Annotated[Duration, AfterValidator(_between(_SECOND, timedelta(days=1)))]
ProofPeriod = Annotated[Duration, AfterValidator(_between(_SECOND, timedelta(days=90)))]
Rate = Annotated[Money, Field(ge=0, le=10**9)]
Factor = Annotated[float, Field(ge=1, le=10**6, examples=[10]), Numeric, WHOLE_IF_POSSIBLE]
CascadePeriod = Annotated[Duration, AfterValidator(_between(_SECOND, timedelta(minutes=12)))]


class InvitationIn(In):
    model_config = example({"rolle": "VNB"})
    ignored = frozenset({"uuid"})

    role: Literal["VNB", "GEMEINSCHAFT"] = Field("VNB", alias="rolle")


class InvitationOut(Out):
    id: Uuid = Field(alias="uuid", description="Single use: the `vnbUuid` of `POST /VnbDaten`")
    role: Role = Field(alias="rolle", examples=["VNB"])
    created_at: Time = Field(alias="creationTime")
    username: str | None = Field(None, alias="benutzername", description="Who has used it")


class VerificationIn(In):
    """What is left out keeps its value, or gets the default named here."""

    proof_period: ProofPeriod | None = Field(
        None, alias="nachweisfrist", description="From an interval's end; default 14 days, at most 90"
    )
    penalty_eur_per_mwh: Rate | None = Field(
        None, alias="poenaleEuroProMwh", description="EUR per MWh that is not delivered; default 0"
    )


class VerificationOut(Out):
    """Delivery is judged by these terms, and by the VNB's meter."""

    proof_period: Duration = Field(alias="nachweisfrist", description="From an interval's end")
    penalty_eur_per_mwh: Money = Field(alias="poenaleEuroProMwh", description="EUR per MWh not delivered")


class SettingsIn(In):
    """What is left out keeps its value, or gets the default named here."""

    model_config = example({"clearingVerfahren": "OPTIMAL", "sicherheitsaufschlagProzent": 5})
    ignored = frozenset({"vnbUuid"})
    nullable = frozenset({"einspeisevorrangFaktor", "lieferpruefung"})

    lead_time: LeadTime | None = Field(
        None,
        alias="ausschreibungsendeVorlaufzeit",
        description="How long before a congestion its tender ends; at least 30 min. A VNB must set it",
    )
    method: Method | None = Field(None, alias="clearingVerfahren", description="Default `MERIT_ORDER`")
    verdict_period: VerdictPeriod | None = Field(
        None, alias="bewertungsfrist", description="Time for a verdict on a clearing; default 5 min"
    )
    auto_approve: bool | None = Field(
        None, alias="automatischeFreigabe", description="Await no verdict; default false"
    )
    cascade_period: CascadePeriod | None = Field(
        None, alias="kaskadenfrist", description="Time for answers in a cascade; default 6 min"
    )
    margin_percent: Surcharge | None = Field(
        None, alias="sicherheitsaufschlagProzent", description="% bought beyond each excess; default 0"
    )
    penalty_percent: Percent | None = Field(
        None, alias="poenaleProzent", description="% of undelivered value to deduct; default 0"
    )
    ceiling_eur_per_mwh: Rate | None = later_field(
        alias="hoechstpreisEuroProMwh", description="No dearer bid wins; default 20,000"
    )
    priority_factor: Factor | None = later_field(
        alias="einspeisevorrangFaktor",
        description="Priority feed-in ranks at so many times its cost; with `null`, the default, last",
    )
    verification: VerificationIn | None = later_field(
        alias="lieferpruefung", description="`{}` turns verified delivery on, and `null` off; default off"
    )


class VnbIn(SettingsIn):
    model_config = example(
        {
            "vnbUuid": EXAMPLE_UUID,
            "anmeldeDaten": {"benutzername": "netz-nord", "passwort": "choose-your-own"},
            "ausschreibungsendeVorlaufzeit": "00:30:00",
        }
    )
    ignored = frozenset()
    has_password = True

    invitation_id: Uuid = Field(alias="vnbUuid", description="The invitation")
    credentials: Credentials = Field(alias="anmeldeDaten")
    cells: list[CellIn] = later_field(
        [], alias="netzzellenDaten", max_length=MAX_NEW_CELLS, description="Cells to create with the account"
    )


class VnbOut(Out):
    """A community manager's account has no market settings."""

    id: Uuid = Field(alias="vnbUuid")
    role: Role = Field(alias="rolle", examples=["VNB"])
    username: str = Field(alias="benutzername", examples=["netz-nord"])
    created_at: Time = Field(alias="creationTime")
    lead_time: Duration | None = Field(None, alias="ausschreibungsendeVorlaufzeit")
    method: Method | None = Field(None, alias="clearingVerfahren")
    verdict_period: Duration | None = Field(None, alias="bewertungsfrist")
    auto_approve: bool | None = Field(None, alias="automatischeFreigabe")
    cascade_period: Duration | None = Field(None, alias="kaskadenfrist")
    margin_percent: Surcharge | None = Field(None, alias="sicherheitsaufschlagProzent")
    penalty_percent: Percent | None = Field(None, alias="poenaleProzent")
    ceiling_eur_per_mwh: Money | None = Field(None, alias="hoechstpreisEuroProMwh", examples=["20000"])
    priority_factor: Factor | None = Field(None, alias="einspeisevorrangFaktor")
    verification: VerificationOut | None = Field(None, alias="lieferpruefung")
    cells: list[CellOut] | None = Field(
        None, alias="netzzellenDaten", description="Only those that this request has created"
    )


class AccountOut(Out):
    role: Role = Field(alias="rolle", examples=["VNB"])
    username: str = Field(alias="benutzername", examples=["netz-nord"])
    vnb_id: Uuid | None = Field(None, alias="vnbUuid")
    bidder_id: Uuid | None = Field(None, alias="bieterUuid", description="A VNB has one as a neighbour")
    account_id: Uuid | None = Field(None, alias="kontoUuid")
    account_name: str | None = Field(
        None, alias="kontoname", description="The name of the person who made it", examples=["netz-nord"]
    )
    person_id: Uuid | None = Field(None, alias="personUuid", description="Yours, like `benutzername`")
    read_only: bool = Field(False, alias="nurLesen", description="These credentials may only read")


class PasswordIn(In):
    model_config = example({"altesPasswort": "choose-your-own", "neuesPasswort": "a-better-one-now"})
    has_password = True

    old: Annotated[str, Field(max_length=256), Printable] = Field(alias="altesPasswort")
    new: Password = Field(alias="neuesPasswort")


class LoginIn(In):
    has_password = True
    answers_token = True

    username: str
    password: str


class LoginOut(Out):
    access_token: str = Field(examples=["vfh_kD3…"])
    token_type: Literal["bearer"] = "bearer"
    expires_in: int = Field(description="Seconds", examples=[86400])


class ApiTokenIn(In):
    model_config = example({"name": "control room"})
    ignored = frozenset({"tokenUuid"})
    answers_token = True

    name: Name
    read_only: bool = later_field(False, alias="nurLesen", description="Always so if you may only read")
    expires_at: Moment | None = later_field(
        alias="gueltigBis", description="By default never; at the latest with the API token that makes it"
    )


class ApiTokenOut(Stamped):
    id: Uuid = Field(alias="tokenUuid")
    name: str = Field(examples=["control room"])
    username: str | None = Field(
        None, alias="benutzername", description="Whose it is", examples=["netz-nord"]
    )
    read_only: bool = Field(False, alias="nurLesen")
    expires_at: Time | None = Field(None, alias="gueltigBis")
    parent_id: Uuid | None = Field(
        None, alias="erstelltMitTokenUuid", description="The API token that made it, and that it ends with"
    )
    token: str | None = Field(None, description="Shown only when it is made", examples=["vfh_kD3…"])
