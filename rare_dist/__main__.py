"""``python -m rare_dist`` is the ``rare-dist`` command."""

from .cli import main

if __name__ == "__main__":
    main()
