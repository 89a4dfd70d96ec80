"""What the readers share. Each refuses with a ValueError whose message is a sentence for the user."""

import unicodedata


class Ambiguous(ValueError):
    """A value with two readings, and the setting of a file's mapping that chooses between them."""

    def __init__(self, sentence: str, setting: str) -> None:
        super().__init__(sentence)
        self.setting = setting


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:40]}…")
