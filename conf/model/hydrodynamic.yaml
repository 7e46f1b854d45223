name: hydrodynamic
