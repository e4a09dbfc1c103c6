"""The kinds of device. The rest of cohem sees them only through `model.devices`."""
