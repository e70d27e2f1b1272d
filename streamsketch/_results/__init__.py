"""A result in other forms: printed, drawn, as JSON, and as the tables of Arrow and pandas."""
