"""`python -m fmgsc_link` is the `fmgsc` command."""

from fmgsc_link._cli import main

if __name__ == "__main__":
    main()
