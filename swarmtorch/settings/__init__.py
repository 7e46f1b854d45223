"""The declaration of a setting, and the settings that belong to no force or initial state.

One field declares a key (`keys.py`): its type, bounds, default and meaning. The checks, Hydra's
schema, `--help` and the defaults for stored configs all read that field. `make keys` writes it into
`conf/` and the manual, and a test fails if they are stale.

Any file that declares keys takes torch from `swarmtorch.lazy`, so that a mistake is refused before
torch loads. `options.py` holds the table of the built-in models.
"""
