"""The appliance catalogue and small made-up examples."""
