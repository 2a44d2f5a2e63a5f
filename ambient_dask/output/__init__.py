"""Results for people and for other tools: figures, the report and exports."""
