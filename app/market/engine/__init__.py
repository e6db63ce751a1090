"""The market's mathematics: plain functions over arrays and frozen dataclasses."""
