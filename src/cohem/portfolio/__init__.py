"""From a retailer's files to the problem of one delivery day."""
