"""The retailer's day: bid, schedule and settle, and the backtest that repeats them."""

RECORD_FILE = "record.json"
