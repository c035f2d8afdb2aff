"""Any FMI 2 co-simulation FMU as a plant, run by FMPy."""
