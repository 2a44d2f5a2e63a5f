"""The command `report`: one HTML page of what an output folder holds."""
