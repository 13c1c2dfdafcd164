"""Puts long answers together. They come in pieces, so that others' reports can pass between."""

from typing import Final

from lasalle_core.messages.internal import AnswerEnd, AnswerPiece
from lasalle_core.values.times import SECOND

_PATIENCE: Final = 60 * SECOND  # for the next piece


class GatheredPieces:
    """What has come of one answer, without a gap."""

    def __init__(self, started: int) -> None:
        self.started = started
        self.bodies: list[bytes] = []
        self.size = 0
        self.heard = 0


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
        if gathered is None or (gathered.started, gathered.size) != (piece.started, piece.offset):
            return
        gathered.bodies.append(piece.body)
        gathered.size += len(piece.body)
        gathered.heard = now

    def finish(self, end: AnswerEnd) -> bytes | None:
        """Return the answer's frame; None if any of it is missing."""
        gathered = self._books.pop(end.book, None)
        if gathered is None or (gathered.started, gathered.size) != (end.started, end.size):
            return None
        return b"".join([end.head, *gathered.bodies, end.tail])

    def tidy(self, now: int) -> None:
        """Forget the answers that their servers have given up."""
        self._books = {book: it for book, it in self._books.items() if now - it.heard < _PATIENCE}
