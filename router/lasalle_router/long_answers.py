"""Puts long answers together. They come in pieces, so that others' reports can pass between."""

from io import BytesIO
from typing import Final

from lasalle_core.messages.internal import AnswerEnd, AnswerPiece
from lasalle_core.values.times import SECOND

_PATIENCE: Final = 60 * SECOND  # for the next piece


class GatheredPieces:
    """What has come of one answer, without a gap."""

    def __init__(self, started: int) -> None:
        self.started = started
        self.frame = BytesIO()  # which grows in place, and gives up its bytes without a copy
        self.heard = 0

    def reaches(self, started: int, offset: int) -> bool:
        """Whether it is the answer that started then, and ends just before this offset."""
        return self.started == started and self.frame.tell() == offset


class LongAnswers:
    """Keeps the pieces of the one long answer that each book can be giving.

    An answer that has lost a piece is dropped whole, and its session asks again.
    """

    def __init__(self) -> None:
        self._books: dict[str, GatheredPieces] = {}

    def add(self, piece: AnswerPiece, now: int) -> None:
        if not piece.offset:
            self._books[piece.book] = GatheredPieces(piece.started)
        gathered = self._books.get(piece.book)
        if gathered is not None and gathered.reaches(piece.started, piece.offset):
            gathered.frame.write(piece.body)
            gathered.heard = now

    def finish(self, end: AnswerEnd) -> bytes | None:
        """Return the answer's frame; None if any of it is missing."""
        gathered = self._books.pop(end.book, None)
        if gathered is None or not gathered.reaches(end.started, end.offset):
            return None
        gathered.frame.write(end.tail)
        gathered.frame.seek(0)
        gathered.frame.write(end.head)
        return gathered.frame.getvalue()

    def tidy(self, now: int) -> None:
        """Forget the answers that their servers have given up."""
        self._books = {book: it for book, it in self._books.items() if now - it.heard < _PATIENCE}
