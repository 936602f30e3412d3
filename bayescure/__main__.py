"""`python -m bayescure` is the command line."""

from bayescure.cli import main

if __name__ == "__main__":
    main()
