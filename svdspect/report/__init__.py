"""What people read: figures, the HTML page and the terminal."""
