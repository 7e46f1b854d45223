name: kinetic
