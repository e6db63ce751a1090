"""A refusal's or a warning's message as a sentence on a page."""

from datetime import date, datetime

from app.console.locale import Locale
from app.messages import Wording


def sentence(locale: Locale, cause: str) -> str:
    """In the visitor's language and time zone, with a capital letter and a full stop."""
    formats = {
        "time": lambda moment: locale.time(datetime.fromisoformat(moment)),
        "day": lambda day: locale.day(date.fromisoformat(day)),
        "word": locale.word,
    }
    text = Wording(locale.language, "console", formats).of(cause)
    if text.split(" ", 1)[0].islower():  # a name such as hoechstlastKw keeps its letters
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "?")) else f"{text}."
