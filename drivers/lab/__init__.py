"""A laboratory's results and a service log, read as tolerantly as history files."""
