"""Result folders: versioned, written whole or not at all."""
