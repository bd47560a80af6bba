"""Files as people save them: text encodings, TOML and JSON, and tables in CSV or Excel."""
