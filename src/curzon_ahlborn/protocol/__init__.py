"""The protocol that the experimenter applies: baths, strokes, cycles and tables of controls."""
