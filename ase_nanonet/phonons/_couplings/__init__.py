"""How phonons couple to the carriers, and which do so in each material."""
