"""The live agent: sources, the period loop and sinks."""
