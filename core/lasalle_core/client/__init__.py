"""A member's end of the wire. `Client`, the FIX gateway, the page and the scenarios wrap it."""
