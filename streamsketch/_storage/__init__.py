"""The frame of the stored form, its fields and its files. docs/format.md is the specification."""
