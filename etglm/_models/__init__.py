"""A folder for each model, above the stages that they share."""
