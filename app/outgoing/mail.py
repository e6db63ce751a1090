"""Writes a mail, and hands it to the SMTP server of the settings."""

import asyncio
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from email import policy
from email.headerregistry import Address
from email.message import EmailMessage
from email.utils import format_datetime
from uuid import uuid4

from app.core.errors import Conflict
from app.core.settings import Settings
from app.messages import Message
from app.outgoing.model import Reply
from app.outgoing.queue import Parcel

MOST_SECONDS = 60


@dataclass(frozen=True)
class Attachment:
    name: str
    content: bytes
    media_type: str


@dataclass(frozen=True)
class Mail:
    to: str
    subject: str
    text: str
    sender_name: str = "vfh-platform"
    reply_to: str | None = None
    attachments: Sequence[Attachment] = ()


def require_server(settings: Settings) -> None:
    if not settings.smtp_url:
        raise Conflict(Message("mail-not-set-up"))


def _header_text(text: str) -> str:
    """One line. A mail program would decode `=?…?=`, so that mark is broken up."""
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text).replace("=?", "= ?").strip()[:200]


def parcel_of(mail: Mail, kind: str, settings: Settings, now: datetime) -> Parcel:
    """Its Message-ID is the parcel's id, by which a mailbox can drop a copy that is sent again."""
    parcel_id, message = uuid4(), EmailMessage(policy.SMTP.clone(cte_type="7bit"))
    message["From"] = Address(_header_text(mail.sender_name)[:60], addr_spec=settings.mail_from)
    message["To"] = mail.to
    if mail.reply_to:
        message["Reply-To"] = mail.reply_to
    message["Subject"] = _header_text(mail.subject)
    message["Date"] = format_datetime(now)
    message["Message-ID"] = f"<{parcel_id}@{settings.mail_from.partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(mail.text)
    for one in mail.attachments:
        main_type, _, subtype = one.media_type.partition("/")
        message.add_attachment(one.content, maintype=main_type, subtype=subtype, filename=one.name)
    return Parcel(kind, message.as_bytes(), id=parcel_id)


async def send(settings: Settings, address: str, parcel: Parcel) -> Reply:
    import aiosmtplib  # only a worker that sends mail needs it

    if not (server := settings.smtp_server):
        return Reply(error="mail-not-set-up")
    client = aiosmtplib.SMTP(
        hostname=server.host,
        port=server.port,
        username=server.username,
        password=server.password if server.username else None,
        use_tls=server.security == "tls",
        start_tls=server.security == "starttls",
        local_hostname=settings.mail_from.partition("@")[2],
    )
    is_accepted = False
    try:
        async with asyncio.timeout(MOST_SECONDS):
            await client.connect()
            await client.sendmail(settings.mail_from, [address], parcel.body)
            is_accepted = True
            await client.quit(timeout=2)
    except aiosmtplib.SMTPRecipientsRefused as refusal:
        # 550, 551 and 553 say that there is no such mailbox. Others can be the fault of our settings.
        status = refusal.recipients[0].code
        return Reply(status=status, is_final=status in (550, 551, 553))
    except (aiosmtplib.SMTPException, OSError) as error:
        if not is_accepted:  # a failed goodbye is no reason to send it twice
            return Reply(status=getattr(error, "code", None), error=type(error).__name__)
    finally:
        client.close()
    return Reply(is_delivered=True, status=250)
