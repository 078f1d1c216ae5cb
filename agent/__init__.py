"""The agent: settings, the engine, and what runs it live or over files."""
