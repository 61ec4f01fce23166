"""`python -m torchseis` is the `torchseis` command."""

from torchseis.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
