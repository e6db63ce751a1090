"""The service's state, for its operator. It names no bid, price or grid."""

from pydantic import Field

from app.accounts.model import Role
from app.core.coded import MessageOut
from app.core.jobs.queue import JobOut
from app.core.wire import In, Out, SpanOut, Stamped, Time, Uuid, example


class WorkerOut(Out):
    name: str = Field(examples=["host, process 41"])
    started_at: Time = Field(alias="gestartet")
    seen_at: Time = Field(alias="zuletztGesehen")
    alive: bool = Field(
        alias="aktiv", description="It gave a sign of life in the last 20 s, and its clock is right"
    )
    busy: int = Field(alias="laufendeClearings", examples=[0])
    clock_ahead_s: float | None = Field(
        None, alias="uhrAbweichungSekunden", description="Only if its clock is too far from the database's"
    )


class FailedCongestionOut(Stamped, SpanOut):
    id: Uuid = Field(alias="netzengpassUuid")
    username: str = Field(alias="benutzername", description="Of its VNB", examples=["netz-nord"])
    failure: str = Field(alias="fehler")
    causes: list[MessageOut] | None = Field(None, alias="fehlerDetails", description="`fehler` with its code")


class FailedJobOut(JobOut):
    username: str = Field(alias="benutzername", examples=["netz-nord"])


class OperationOut(Out):
    workers: list[WorkerOut] = Field(alias="worker")
    running: int = Field(alias="laufendeEngpaesse", description="Without a result yet", examples=[2])
    lag_s: float = Field(alias="rueckstandSekunden", description="How long the oldest due clearing waits")
    jobs: int = Field(alias="offeneAuftraege", description="Waiting or running", examples=[0])
    failed: list[FailedCongestionOut] = Field(alias="fehlgeschlageneEngpaesse", description="The last 100")
    failed_jobs: list[FailedJobOut] = Field(alias="fehlgeschlageneAuftraege", description="The last 100")


class UseOut(Out):
    """What an account has stored."""

    people: int = Field(alias="personen", examples=[2])
    api_tokens: int = Field(alias="apiTokens", examples=[1])
    cells: int = Field(alias="netzzellen", examples=[1])
    connections: int = Field(alias="anschluesse", description="That it holds", examples=[0])
    congestions: int = Field(alias="netzengpaesse", examples=[31])
    bids: int = Field(alias="gebote", examples=[0])
    communities: int = Field(alias="gemeinschaften", examples=[0])
    points: int = Field(alias="zaehlpunkte", examples=[0])
    jobs: int = Field(alias="offeneAuftraege", examples=[0])
    stored_today_bytes: int = Field(
        alias="heuteGespeichertBytes", description="Counted against its daily quota", examples=[420_000]
    )
    last_write_at: Time | None = Field(None, alias="zuletztGeschrieben", description="Or logged in")


class ManagedAccountOut(Out):
    id: Uuid = Field(alias="kontoUuid", description="Also its `vnbUuid` or `bieterUuid`")
    role: Role = Field(alias="rolle", examples=["VNB"])
    username: str = Field(alias="benutzername", description="The account's name", examples=["netz-nord"])
    created_at: Time = Field(alias="creationTime")
    suspended: bool = Field(alias="gesperrt")
    erased: bool = Field(alias="geloescht")
    use: UseOut = Field(alias="nutzung")


class AccountChange(In):
    model_config = example({"gesperrt": True})

    suspended: bool = Field(alias="gesperrt")
