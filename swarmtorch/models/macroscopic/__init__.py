"""The limits of the kinetic equation that have only space."""
