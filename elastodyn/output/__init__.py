"""Result folders: history, fields, checkpoints and plots."""
