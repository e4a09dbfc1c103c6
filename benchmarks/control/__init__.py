"""Long checks of the control service, through real sockets on loopback."""
