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
    r"The clearing already has its verdict.*": "Dieses Clearingergebnis ist schon bewertet",
    r"The time for a verdict ended .*": "Die Bewertungsfrist ist abgelaufen",
    r"The congestion is already .*": "Der Engpass ist schon beendet",
    r"is no entry of this clearing": "Ein gewähltes Gebot ist in dieser Runde nicht vorgeschlagen",
    r"is already a connection of this cell": "Diesen Anschluss gibt es in der Netzzelle schon",
    r"A cell can have at most (\d+) connections": r"Eine Netzzelle kann höchstens \1 Anschlüsse haben",
    r"No bidder has a connection with an effect .*": "Kein Bieter hat einen Anschluss, der hier wirkt",
    r"Some voltages are far from the cell's (\S+) kV.*": r"Spannungen fern von \1 kV: bitte in V angeben",
    r"The AC check leaves out nodes .*?: (.*)": r"Die AC-Prüfung übergeht Knoten ohne Sensitivitäten: \1",
    r"No relief is bought for nodes .*?: (.*)": r"Ohne Eintrag wird nicht entlastet, obwohl verletzt: \1",
    r"is revoked": "Ist widerrufen",
    r"has no awarded flex bid at this time.*": "Hat jetzt kein Flexgebot mit Zuschlag",
    r"is outside the awarded flex bids.*": "Liegt außerhalb der Flexgebote mit Zuschlag",
    r"a flex bid needs regelbarkeit.*": "Flexgebote brauchen Regelbarkeit, auch an jeder Kupplung",
    r"no lines within .* reach (\d+)\.(\d+) kW: .* give (\d+)\.(\d+) to (\d+)\.(\d+) kW": (
        r"Keine Geraden nach StromNEV, Anlage 4, ergeben \1,\2 kW: möglich sind \3,\4 bis \5,\6 kW"
    ),
    r"is below the level's mean load of (\d+)\.(\d+) kW": r"Liegt unter der mittleren Last von \1,\2 kW",
    r"is needed when g at 2,500 h is given": "Wird gebraucht, wenn g bei 2.500 h angegeben ist",
    r"must not be below g at 0 h": "Darf nicht unter g bei 0 h liegen",
    r"gives every customer g = 0.*": "Ergibt g = 0 für alle Kunden, sodass niemand zahlt",
    r"must lie between (\d+)\.(\d+) and (\d+)": r"Muss zwischen \1,\2 und \3 liegen",
    r"must be a date such as .*": "Muss zwischen den Jahren 2000 und 2199 liegen",
    r"must be a time zone such as (.*)": r"Muss eine Zeitzone wie \1 sein",
    r"has (\d+) characters, but an Austrian .*": r"Hat \1 Zeichen, ein österreichischer Zählpunkt aber 33",
    r"is required, since the file names no metering point": "Bitte angeben: die Datei nennt keinen Zählpunkt",
    r"is required (?:for a new point|\(VERBRAUCH or).*": "Bitte wählen: die Datei nennt keine Richtung",
    r"is required, since the file fits (.*) alike": r"Bitte wählen: die Datei passt zu mehreren (\1)",
    r"On (\S+), (.*) would be in (.*%\)).*": r"Am \1 wäre \2 in \3. Erlaubt sind 100 % in 5 Gemeinschaften",
    r"is required for a new community": "Bitte für die neue Gemeinschaft wählen",
    r"contradicts the file, which has (.*)": r"Widerspricht der Datei, in der \1 steht",
    r"The file was taken to be (.*)'s; .*": r"Bitte prüfen, ob die Datei wirklich zu \1 gehört",
    r"A report does not state its .*": "Ein Report nennt den Typ nicht. Ohne Ihre Wahl gilt: regionale EEG",
    r"The report deviates from our .*": "Der Report weicht von unserer Rechnung ab. Abgerechnet wird unsere",
    r"The key changes from \w+ to STATISCH on (.*)": r"Ab \1 ist die Verteilung statisch",
    r"The key changes from \w+ to DYNAMISCH on (.*)": r"Ab \1 ist die Verteilung dynamisch",
    r"(\d+) points are not in the report .* such as (.*)": r"\1 Zählpunkte fehlen im Report und nehmen an "
    r"seinen Tagen nicht teil, etwa \2",
    r"(\d+) values are missing\W+(?:They|and) take no part.*": r"\1 Werte fehlen und nehmen nicht teil",
    r"There are no meter values yet.*": "Es gibt noch keine Messwerte",
    r"There are no meter values in the period.*": "In diesem Zeitraum gibt es keine Messwerte",
    r"The period .* limit of (\d+) days": r"Der Zeitraum darf höchstens \1 Tage lang sein",
    r"Nobody takes part in the community.*": "In diesem Zeitraum nimmt niemand teil",
    r"A suggestion needs .*": "Ein Vorschlag braucht einen Zeitraum mit Verbrauch und Erzeugung",
    r"Points × quarter hours exceed .*": "Zu viele Werte für einen Vorschlag. Bitte weniger Tage wählen",
    r"The price series \S+ has no price for (.{10})T(.{5}).*": r"Für \1 \2 fehlt der Börsenpreis",
    r"The days from (\S+) to (\S+) already have final .*": r"Die Tage von \1 bis \2 sind schon abgerechnet. "
    "Bitte andere wählen, oder genau diese für eine Korrektur",
    r"the draft has \d+ missing .*": "Bitte die Werte importieren und neu entwerfen, oder dies ankreuzen",
    r"Values or participations have changed .*": "Die Daten haben sich geändert. Bitte neu entwerfen",
    r"(?:These statements are already final|Final statements are kept.*)": "Schon abgeschlossen",
    r"These statements price grid energy too.*": "Diese Abrechnung enthält auch den Netzstrom",
    r"The account has (\d+) unfinished jobs.*": r"Es laufen schon \1 Berechnungen. Bitte etwas warten",
    r"This account has no held file .*": "Die Datei ist schon übernommen, verworfen oder abgelaufen",
    r"This account has no .*": "Das gibt es in diesem Konto nicht",
    r"This needs the role .*": "Diese Seite ist für eine andere Rolle",
    r"The database did not answer.*": "Die Datenbank antwortet nicht. Bitte gleich noch einmal versuchen",
    r"The body is larger than this route's limit of (\d+ MB)": r"Das ist größer als die Grenze von \1",
    r"The Idempotency-Key .*": "Das Formular war schon anders gesendet. Bitte noch einmal senden",
}
_ENGLISH = {
    r"is required, since the file names no metering point": "Fill this in: the file names no metering point",
    r"is required (?:for a new point|\(VERBRAUCH or).*": "Choose one: the file names no direction",
    r"is required, since the file fits (.*) alike": r"Choose one: the file fits \1 alike",
    r"The file was taken to be (.*)'s; .*": r"It clashes with the participations. Check that it is \1's file",
    r"A report does not state its .*": "A report names no type. Unless you choose one, it is a regional EEG",
    r"The key changes from \w+ to STATISCH on (.*)": r"From \1 on, the key is static",
    r"The key changes from \w+ to DYNAMISCH on (.*)": r"From \1 on, the key is dynamic",
    r"There are no meter values yet.*": "There are no meter values yet",
    r"The price series \S+ has no price for (.{10})T(.{5}).*": r"The spot price of \1 \2 is missing",
    r"the draft has \d+ missing .*": "Import the values and make a new draft, or tick this",
    r"These statements price grid energy too.*": "These statements price the grid energy too",
    r"This account has no held file .*": "The file is already imported, discarded or expired",
    r"The clearing already has its verdict.*": "This clearing already has its verdict",
    r"The time for a verdict ended .*": "The time for a verdict is over",
    r"The congestion is already .*": "The congestion has already ended",
    r"is no entry of this clearing": "A chosen bid is not proposed in this round",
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
