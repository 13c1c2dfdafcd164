from tests.core.journals import kept, servers, streams

__all__ = ["kept", "servers", "streams"]
