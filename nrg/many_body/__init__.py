"""The many-body states of a device, and the master equation for its weak coupling to the leads."""
