"""A document as a PDF and as a mail, and a billing's files for the bank. All of it is in German."""
