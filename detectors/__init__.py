"""Methods that find faulty sensors. No I/O and no clock."""
