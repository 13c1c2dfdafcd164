"""Logs on by FIX 4.4, buys five calls, prints the reports, and logs out. It needs simplefix.

This shows the messages, and is no FIX engine: it starts its sequence numbers again at each logon,
and neither sends heartbeats nor fills gaps.
"""

import socket
import sys
import uuid

import simplefix

EXEC_TYPES = {"0": "accepted", "F": "filled", "4": "cancelled", "8": "rejected"}


class Session:
    def __init__(self, connection: socket.socket, firm: str) -> None:
        self.connection = connection
        self.firm = firm
        self.parser = simplefix.FixParser()
        self.sent = 0

    def send(self, kind: str, fields: dict[int, object]) -> None:
        self.sent += 1
        message = simplefix.FixMessage()
        message.append_pair(8, "FIX.4.4")
        for tag, value in {35: kind, 49: self.firm, 56: "LASALLE", 34: self.sent}.items():
            message.append_pair(tag, value)
        message.append_utc_timestamp(52)
        for tag, value in fields.items():
            message.append_pair(tag, value)
        if kind == "D":
            message.append_utc_timestamp(60)
        self.connection.sendall(message.encode())

    def receive(self, kind: str) -> dict[int, str]:
        """Read up to the next message of this kind. A reject or a logout ends the program."""
        while True:
            while (message := self.parser.get_message()) is None:
                if not (data := self.connection.recv(4096)):
                    sys.exit("the gateway closed the connection")
                self.parser.append_buffer(data)
            fields = {int(tag): value.decode() for tag, value in message.pairs}
            if fields[35] == kind:
                return fields
            if fields[35] in ("3", "5", "j"):
                sys.exit(f"refused: {fields.get(58)}")


def main(address: str) -> None:
    host, port = address.split(":")
    with socket.create_connection((host, int(port)), timeout=30) as connection:
        session = Session(connection, "DESK")
        session.send("A", {98: 0, 108: 30, 141: "Y"})  # Logon, with ResetSeqNumFlag
        session.receive("A")

        order = {
            11: uuid.uuid4().hex,  # ClOrdID
            55: "XYZ071117C00045000",  # Symbol
            54: 1,  # Side: buy
            38: 5,  # OrderQty
            40: 2,  # OrdType: limit
            44: "1.15",  # Price
            59: 3,  # TimeInForce: immediate or cancel
        }
        session.send("D", order)  # NewOrderSingle
        while True:
            report = session.receive("8")  # ExecutionReport
            what = EXEC_TYPES.get(report[150], report[150])
            print(f"{what}: CumQty={report[14]} LeavesQty={report[151]} AvgPx={report[6]}")
            if report[151] == "0":
                break

        session.send("5", {})  # Logout
        session.receive("5")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: fix_order.py HOST:PORT, which is `fix` in `lasalle status`")
    main(sys.argv[1])
