"""Static relative permittivities at room temperature: the usual handbook values, which differ by a few percent.

Those of GaAs, GaSb, InP, InAs and InSb are from the Ioffe Institute's archive, New Semiconductor Materials.
"""

PERMITTIVITIES: dict[tuple[str, ...], float] = {
    ("C", "C"): 5.7,
    ("Si", "Si"): 11.7,
    ("Ge", "Ge"): 16.0,
    ("Ge", "Si"): 13.9,  # the mean of the two
    ("C", "Si"): 9.7,
    ("Al", "P"): 9.6,
    ("Al", "As"): 10.1,
    ("Al", "Sb"): 11.2,
    ("Ga", "P"): 11.0,
    ("As", "Ga"): 12.9,
    ("Ga", "Sb"): 15.7,
    ("In", "P"): 12.5,
    ("As", "In"): 15.15,
    ("In", "Sb"): 16.8,
    ("Se", "Zn"): 8.9,
    ("Te", "Zn"): 9.4,
}
