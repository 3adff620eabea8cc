"""What every layer needs and no physics depends on: ranks, compiling, memory, text and versions."""
