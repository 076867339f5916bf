"""The models and data that experiments share."""
