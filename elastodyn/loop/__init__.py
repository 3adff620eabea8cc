"""The time loop and the history that it keeps."""
