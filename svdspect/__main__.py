"""``python -m svdspect``."""

from svdspect.cli import app

if __name__ == "__main__":
    app(prog_name="svdspect")
