"""The command `init`: from a folder of data to a project file that runs."""
