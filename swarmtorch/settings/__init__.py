"""How a setting is declared, and the settings that belong to no force or initial state."""
