"""Every message that crosses a socket. docs/wire.md describes them for clients."""
