"""What is planned: the fleet of appliances, the market and the time grid."""
