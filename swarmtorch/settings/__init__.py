"""The declaration of a setting, and the settings that belong to no force or initial state."""
