"""The bearer tokens by which members and the operator prove who they are over HTTP.

A token is the firm's name and a digest of that name and the firm's public key, made with the
cluster's secret. So it is stored nowhere, and it ends when that key is revoked.
"""

import hmac
from pathlib import Path

from lasalle_core.errors import UserError
from lasalle_core.net.access import CLUSTER_KEY, ClusterKey, read_cluster_key
from lasalle_core.values.symbols import AWAY, FIRM_NAME, OPERATOR, check_firm


class BearerTokens:
    """Makes and checks the tokens of the market whose cluster key is in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._key: ClusterKey = read_cluster_key(folder / CLUSTER_KEY)
        self.keyed = bool(self._key.public)  # whether members need keys
        self._in_key_files: dict[str, str] = {}  # firms by token, once such a token has been seen

    def token(self, firm: str) -> str:
        """Give a firm's token. In a market with keys, a firm without one has none."""
        check_firm(firm)
        try:
            public = (self._folder / f"{firm}.pub").read_bytes().strip() if self.keyed else b""
        except OSError:
            advice = f"make one with `lasalle keys {firm}`"
            raise UserError(f"{firm} has no key in {self._folder}; {advice}") from None
        digest = hmac.digest(self._key.seed.encode(), b"%b %b" % (firm.encode(), public), "sha256")
        return f"{firm}.{digest[:16].hex()}"

    def firm_of(self, token: str) -> str | None:
        """Say whose token this is; None if it is nobody's now."""
        firm, dot, _ = token.rpartition(".")
        if not dot:
            return self._key_file_holder(token)
        try:
            return firm if _same(token, self.token(firm)) else None
        except UserError:
            return None

    def _key_file_holder(self, token: str) -> str | None:
        """Find the firm that has this `token` in its key file.

        All of a firm's keys share that token, so it proves nothing once one of them is revoked.
        """
        if not self.keyed:
            return OPERATOR if _same(token, self._key.token(OPERATOR)) else None
        firm = self._in_key_files.get(token)
        if firm is None:
            firms = (path.stem for path in self._folder.glob("*.pub"))
            named = (it for it in firms if FIRM_NAME.fullmatch(it) and it != AWAY)
            firm = next((it for it in named if _same(token, self._key.token(it))), None)
            if firm is None:
                return None
            self._in_key_files[token] = firm
        admitted = (self._folder / f"{firm}.pub").exists()
        return firm if admitted and not (self._folder / f"{firm}.revoked").exists() else None


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())
