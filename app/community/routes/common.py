"""What the communities' routes share."""

from typing import Annotated

from fastapi import Form, Path

from app.core.http.bodies import body_limit
from app.core.http.openapi import errors
from app.core.jobs.calculation import Format
from app.core.wire import Uuid
from app.formats.model import MAX_FILE_BYTES

Upload = Form(media_type="multipart/form-data")
UPLOAD = body_limit(MAX_FILE_BYTES + 100_000)  # the file, and the form around it
TABLES = (Format.JSON, Format.CSV, Format.XLSX)
CommunityId = Annotated[Uuid, Path(alias="gemeinschaftUuid")]
COMMUNITY = "/Gemeinschaften/{gemeinschaftUuid}"
NO_COMMUNITY = errors(e404="The account has no such community.")
