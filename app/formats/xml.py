"""What the readers of XML share."""

import io
import re
from datetime import datetime
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from app.formats.cells import shown
from app.formats.limits import MAX_XML_TAGS
from app.formats.model import Hints, UnreadableFile
from app.messages import Message


def parse_xml(text: str) -> Element:
    """The tree with local names. defusedxml checks the prolog, the only place where a DTD can stand."""
    if text.count("<") > MAX_XML_TAGS:
        raise UnreadableFile(Message("xml-too-many-tags", most=MAX_XML_TAGS))
    if (
        re.match(r"(?i)<(!doctype html|html|table)", text)
        or "urn:schemas-microsoft-com:office" in text[:2000]
    ):
        raise UnreadableFile(Message("file-is-web-page"))
    try:
        next(iterparse(io.StringIO(text), ("start",), forbid_dtd=True))
        root = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise UnreadableFile(Message("xml-has-dtd")) from None
    except ElementTree.ParseError as error:
        line, column = error.position
        cause = str(error).partition(":")[0]
        raise UnreadableFile(Message("xml-broken", line=line, column=column + 1, cause=cause)) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def required_text(parent: Element, name: str, where: str) -> str:
    if not (text := (parent.findtext(name) or "").strip()):
        raise UnreadableFile(Message("xml-element-missing", name=name).at(where))
    return text


def instant_s(parent: Element, name: str, where: str, hints: Hints) -> float:
    text = required_text(parent, name, where)
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=hints.zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise UnreadableFile(Message("xml-time-needs-offset", name=name, value=shown(text)).at(where))
        return moment.timestamp()
    except (ValueError, OverflowError):
        raise UnreadableFile(Message("xml-not-a-time", name=name, value=shown(text)).at(where)) from None
