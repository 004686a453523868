"""Closed forms of models whose length is a symbol or infinite."""
