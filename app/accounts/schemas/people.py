"""An account's people, the codes that set a password, and the trail."""

from typing import Annotated

from pydantic import Field

from app.accounts.schemas.credentials import Password, Username
from app.core.wire import In, Name, Out, Page, Printable, Stamped, Time, Uuid, example


class PersonIn(In):
    model_config = example({"benutzername": "leitwarte-nord", "nurLesen": True})
    has_password = True
    answers_token = True

    username: Username = Field(alias="benutzername")
    password: Password | None = Field(
        None, alias="passwort", description="Without it, the answer has a code with which they choose one"
    )
    read_only: bool = Field(False, alias="nurLesen", description="May read and calculate, but change nothing")


class PersonChange(In):
    model_config = example({"nurLesen": False})

    read_only: bool = Field(alias="nurLesen")


class CodeOut(Out):
    id: Uuid = Field(alias="personUuid")
    username: str = Field(alias="benutzername", examples=["leitwarte-nord"])
    code: str | None = Field(
        None, description="For `POST /Konto/NeuesPasswort`; shown only when it is made", examples=["vfh_kD3…"]
    )
    code_expires_at: Time | None = Field(None, alias="codeGueltigBis")


class PersonOut(CodeOut):
    read_only: bool = Field(alias="nurLesen")
    has_password: bool = Field(alias="hatPasswort")
    created_at: Time = Field(alias="creationTime")


class ResetIn(In):
    model_config = example({})
    answers_token = True

    username: Name | None = Field(None, alias="benutzername", description="Needed if it has several people")


class NewPasswordIn(In):
    model_config = example({"code": "vfh_kD3…", "neuesPasswort": "a-better-one-now"})
    has_password = True

    code: Annotated[str, Field(max_length=256), Printable]
    password: Password = Field(alias="neuesPasswort")


class TrailPage(Page):
    @property
    def depends_on_time(self) -> bool:
        """The trail has stamps of its own."""
        return True


class TrailEntryOut(Stamped):
    action: str = Field(alias="aktion", description="The method and the route", examples=["POST /Gebote"])
    objects: dict[str, str] = Field(
        alias="objekte", description="The ids in its path and its answer", examples=[{"anschlussId": "A6"}]
    )
    by_operator: bool = Field(alias="durchBetreiber", description="The platform operator did it")
    person_id: Uuid | None = Field(None, alias="personUuid")
    username: str | None = Field(None, alias="benutzername", examples=["netz-nord"])
    token_id: Uuid | None = Field(None, alias="tokenUuid", description="The API token that was used")
    request_id: str | None = Field(None, alias="anfrageId", description="Its `X-Request-ID`")
