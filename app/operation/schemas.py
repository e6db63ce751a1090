"""The service's state, for its operator. It names no bid, price or grid."""

from pydantic import Field

from app.core.coded import MessageOut
from app.core.jobs.queue import JobOut
from app.core.wire import Out, SpanOut, Stamped, Time, Uuid


class WorkerOut(Out):
    name: str = Field(examples=["host, process 41"])
    started_at: Time = Field(alias="gestartet")
    seen_at: Time = Field(alias="zuletztGesehen")
    alive: bool = Field(alias="aktiv", description="It gave a sign of life in the last 20 s")
    busy: int = Field(alias="laufendeClearings", examples=[0])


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
