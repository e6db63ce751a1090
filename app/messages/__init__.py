"""What the service tells its users. Each refusal, fault and warning is a code with parameters.

The texts are in two gettext catalogues, `en.po` and `de.po`. Code may compare codes, and never texts.
"""

from app.messages.message import Message, coded, first_few
from app.messages.wording import Wording, preferred_language

__all__ = ["Message", "Wording", "coded", "first_few", "preferred_language"]
