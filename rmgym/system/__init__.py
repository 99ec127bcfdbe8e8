"""What lies outside the games: files, the terminal, processes and installed packages."""
