"""Messages in answers and in the database, where each keeps its code and parameters."""

from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    computed_field,
    model_validator,
)

from app.core.wire import Out
from app.messages import Message, coded

CODE_DESCRIPTION = "Stays the same in later releases, which can add codes. docs/messages.md lists them"


class MessageOut(Out):
    code: str = Field(description=CODE_DESCRIPTION, examples=["values-missing"])
    parameters: dict[str, Any] = Field(description="The values in its text", examples=[{"count": 4}])
    detail: str = Field(description="For people; it can change", examples=["4 values are missing."])

    @property
    def message(self) -> Message:
        return Message.restored(self.code, self.parameters, self.detail)


def _keep_message(value: object, as_text: ValidatorFunctionWrapHandler) -> str:
    return value if isinstance(value, Message) else as_text(value)


def _read(stored: Any) -> str:
    """Schema 0006 has stored the text alone."""
    return Message.restored(**stored) if isinstance(stored, dict) else stored


def _write(text: str) -> dict[str, Any]:
    return MessageOut.model_validate(coded(text)).model_dump()


Text = Annotated[str, WrapValidator(_keep_message)]  # in an answer: pydantic would drop the code
StoredMessage = Annotated[str, PlainValidator(_read), PlainSerializer(_write)]  # in a `Document` column


class Warned(Out):
    """An answer with a field `warnings`, a list of `Text`. It gives their codes beside it."""

    read_details: list[MessageOut] | None = Field(None, validation_alias="warnungsDetails", exclude=True)

    @computed_field(alias="warnungsDetails", description="The `warnungen` with their codes")  # type: ignore[prop-decorator]
    @property
    def warning_details(self) -> list[MessageOut] | None:
        warnings = getattr(self, "warnings") or ()  # noqa: B009
        return [MessageOut.model_validate(text) for text in warnings if isinstance(text, Message)] or None

    @model_validator(mode="after")
    def _restore_codes(self) -> Self:
        """After `from_json`."""
        if self.read_details:
            by_text = {one.detail: one.message for one in self.read_details}
            warnings = getattr(self, "warnings")  # noqa: B009
            warnings[:], self.read_details = [by_text.get(text, text) for text in warnings], None
        return self
