"""The mathematics behind the leads that have no one-line g."""
