"""Leads, one file for each family. A lead gives its vertices g⁻¹(ω) where others have ω."""
