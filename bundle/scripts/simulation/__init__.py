"""Seeded T2w heads and fossa patches with bulb labels. Inference imports nothing from here."""
