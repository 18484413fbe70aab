"""The site: its calendar, assets and constraints, and the checks on a study."""
