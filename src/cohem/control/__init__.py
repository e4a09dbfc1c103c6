"""The control service: chargers over OCPP, households over HTTP, and the record of both."""
