"""`python -m ampm_bluesky` is the `ampm` command."""

from ampm_bluesky.cli.app import main

main()
