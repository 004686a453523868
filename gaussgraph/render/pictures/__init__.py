"""Pictures of an elimination: what they show, where it stands, and how it is drawn."""
