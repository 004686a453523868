"""The channels of the leads: their basis, their order and their labels."""
