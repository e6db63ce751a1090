"""The services' refusals are English. Those that the console's forms can meet are put into German here."""

import re

from app.console.locale import Locale

_GERMAN = {
    r"(?:is required|Field required)": "Bitte ausfüllen",
    r"Input should be greater than or equal to (\S+)": r"Muss mindestens \1 sein",
    r"Input should be greater than (\S+)": r"Muss größer als \1 sein",
    r"Input should be less than or equal to (\S+)": r"Darf höchstens \1 sein",
    r"Input should be less than (\S+)": r"Muss kleiner als \1 sein",
    r"Input should be a valid UUID.*": "Das ist kein gültiger Code",
    r"(?:String|Value) should have at least (\d+) .*": r"Braucht mindestens \1 Zeichen",
    r"(?:String|Value) should have at most (\d+) .*": r"Darf höchstens \1 Zeichen haben",
    r"must not be blank": "Darf nicht leer sein",
    r"must not be negative": "Darf nicht negativ sein",
    r"must not hold a colon.*": "Darf keinen Doppelpunkt enthalten",
    r"must not hold control characters.*": "Darf keine Steuerzeichen enthalten",
    r"is already taken": "Ist schon vergeben",
    r"is no (?:invitation|permission) of this platform": "Diesen Code kennt die Plattform nicht",
    r"this (?:invitation|permission) is already used": "Dieser Code ist schon eingelöst",
    r"this permission is revoked": "Dieser Code ist widerrufen",
    r"is not the account's password": "Das ist nicht das Passwort des Kontos",
    r"The name or the password is wrong": "Name oder Passwort ist falsch",
    r"The token is unknown.*": "Dieses Token ist unbekannt",
    r"(\d+) logins failed within a minute.*": r"\1 Fehlversuche in einer Minute. Bitte etwas warten",
    r"The tender is closed: its VNB has cancelled it": "Der Netzbetreiber hat die Ausschreibung abgebrochen",
    r"The tender is closed.*": "Die Ausschreibung ist beendet",
    r"a flex bid needs regelbarkeit.*": "Flexgebote brauchen Regelbarkeit, auch an jeder Kupplung",
    r"no lines within .* reach (\d+)\.(\d+) kW: .* give (\d+)\.(\d+) to (\d+)\.(\d+) kW": (
        r"Keine Geraden nach StromNEV, Anlage 4, ergeben \1,\2 kW: möglich sind \3,\4 bis \5,\6 kW"
    ),
    r"is below the level's mean load of (\d+)\.(\d+) kW": r"Liegt unter der mittleren Last von \1,\2 kW",
    r"is needed when g at 2,500 h is given": "Wird gebraucht, wenn g bei 2.500 h angegeben ist",
    r"must not be below g at 0 h": "Darf nicht unter g bei 0 h liegen",
    r"gives every customer g = 0.*": "Ergibt g = 0 für alle Kunden, sodass niemand zahlt",
    r"must lie between (\d+)\.(\d+) and (\d+)": r"Muss zwischen \1,\2 und \3 liegen",
    r"This account has no .*": "Das gibt es in diesem Konto nicht",
    r"This needs the role .*": "Diese Seite ist für eine andere Rolle",
    r"The database did not answer.*": "Die Datenbank antwortet nicht. Bitte gleich noch einmal versuchen",
    r"The body is larger than this route's limit of (\d+ MB)": r"Das ist größer als die Grenze von \1",
    r"The Idempotency-Key .*": "Das Formular war schon anders gesendet. Bitte noch einmal senden",
}
_ENGLISH = {
    r"Input should be a valid UUID.*": "This is not a valid code",
    r"The Idempotency-Key .*": "This form was already sent with other content. Send it again",
}


def sentence(locale: Locale, cause: str) -> str:
    cause = cause.removeprefix("Value error, ").removesuffix(".")
    for pattern, text in (_GERMAN if locale.language == "de" else _ENGLISH).items():
        if found := re.fullmatch(pattern, cause):
            cause = found.expand(text)
            break
    return f"{cause[:1].upper()}{cause[1:]}." if cause.split(" ", 1)[0].islower() else f"{cause}."
